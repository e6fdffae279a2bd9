import { onTestFinished, vi } from "vitest";

export const HOUR = 3_600_000;
export const trueNow = Date.now;

/** Makes this process's clock wrong by `ms` for the rest of the test. Returns what steps it to another error. */
export function wrongClock(ms) {
  let error = ms;
  const spy = vi.spyOn(Date, "now").mockImplementation(() => trueNow() + error);
  onTestFinished(() => spy.mockRestore());
  return (next) => {
    error = next;
  };
}
