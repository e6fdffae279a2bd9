// The shapes that options in a page and settings on the wire share. `src/handlers` acts on them.

import type { Duration } from "./duration.ts";

/** How often to try and how long to wait in between. The same shape serves listeners, the outbox and groups. */
export interface RetryPolicy {
  /** Tries in all, the first included. `Infinity` never gives up. */
  attempts?: number;
  /** `"jittered"` (the default) waits between half and all of what `"exponential"` would. */
  backoff?: "fixed" | "exponential" | "jittered";
  /** The first wait. The default is 250 ms. */
  delay?: Duration;
  /** The longest wait. The default is 30 s, or `delay` if that is longer. */
  maxDelay?: Duration;
}

/** At most `limit` in each `per`, in bursts of up to `limit`. */
export interface Rate {
  limit: number;
  per: Duration;
}
