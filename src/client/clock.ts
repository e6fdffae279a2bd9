import { CLOCK_STEP_MS } from "./limits.ts";

/** RFC 3339 for UTC "with an unknown local offset". It marks a `deliverat` that was worked out on the device's clock. */
export const ON_DEVICE_CLOCK = "-00:00";

/** What the device's clock makes of the moment at which `performance.now()` was 0. It changes when that clock is set. */
export function deviceOrigin(): number {
  return Date.now() - performance.now();
}

/** The server's clock, as far as its answers have shown it. */
export class ServerClock {
  /** The server's time at which `performance.now()` was 0. It is 0 until the server has told its time. */
  origin = 0;
  #deviceOrigin = 0;

  /** `askedAt` is `performance.now()` before the server read its clock, so that this one is never behind. */
  set(time: unknown, askedAt: number): void {
    if (!time) return;
    this.origin = Number(time) - askedAt;
    this.#deviceOrigin = deviceOrigin();
  }

  /** Not so after the device's two clocks have parted: either one was set, or the other stood still during a sleep. */
  get isKnown(): boolean {
    return Math.abs(deviceOrigin() - this.#deviceOrigin) < CLOCK_STEP_MS;
  }

  /** An event's line, with any delay counted on the server's clock. `origin` is `deviceOrigin()` when it was made. */
  correct(line: string, origin?: number): string {
    const draft = this.origin && line.includes(ON_DEVICE_CLOCK) && JSON.parse(line);
    if (!draft?.deliverat?.endsWith(ON_DEVICE_CLOCK)) return line;
    return JSON.stringify({
      ...draft,
      deliverat: new Date(Date.parse(draft.deliverat) + this.origin - (origin ?? deviceOrigin()) + 1),
    });
  }
}
