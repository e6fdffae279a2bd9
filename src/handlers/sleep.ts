import { startTimer } from "./deadline.ts";

/** Resolves after `ms`, or early when `signal` aborts. It never rejects, so check the signal afterwards. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      cancel();
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const cancel = startTimer(ms, wake);
    signal?.addEventListener("abort", wake);
  });
}
