import { TidelogError } from "../protocol/errors.ts";
import { monotonicNow } from "./clock.ts";
import { MAX_WAITING_EVENTS } from "./limits.ts";
import type { Middleware } from "./middleware.ts";
import { checkChoice } from "./options.ts";
import { sleep } from "./sleep.ts";
import { type Rate, TokenBucket } from "./token-bucket.ts";

export interface RateLimitOptions extends Rate {
  /** What an event over the rate does: wait its turn (the default), be skipped, or throw `rate_limited`. */
  overflow?: "wait" | "drop-newest" | "throw";
}

/** Lets events through at a rate, in order. At most 10,000 wait; one more throws `rate_limited`. */
export function rateLimit(options: RateLimitOptions): Middleware {
  const bucket = new TokenBucket(options);
  const overflow = checkChoice(options.overflow ?? "wait", ["wait", "drop-newest", "throw"], "overflow");
  let waiting = 0;
  let latestTurn: Promise<unknown> | undefined;
  return (_event, next) => {
    const now = monotonicNow();
    const retryAfter = bucket.wait(now);
    const free = retryAfter === 0 && waiting === 0;
    if (!free && overflow === "drop-newest") return;
    if (!free && (overflow === "throw" || waiting >= MAX_WAITING_EVENTS)) {
      const message = `Events are arriving faster than the rate limit: try again in ${retryAfter} ms`;
      throw new TidelogError("rate_limited", message, { details: { retryAfter } });
    }
    bucket.take(now);
    if (free) return next();
    waiting++;
    // Timers that are late may fire in any order, so each turn also follows the one before.
    latestTurn = Promise.all([latestTurn, sleep(retryAfter)]).then(() => {});
    return latestTurn.then(() => {
      waiting--;
      return next();
    });
  };
}
