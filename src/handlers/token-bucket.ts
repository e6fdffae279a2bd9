import { milliseconds } from "../protocol/duration.ts";
import { TidelogError } from "../protocol/errors.ts";
import type { Rate } from "../protocol/policies.ts";

export type { Rate };

/** The one rate limiter. It takes the time as an argument and runs no timer. */
export class TokenBucket {
  readonly #limit: number;
  readonly #perMs: number;
  #tokens: number;
  #at = 0;

  constructor({ limit, per }: Rate) {
    this.#limit = this.#tokens = limit;
    this.#perMs = limit / milliseconds(per, "A rate's per");
    if (!(limit >= 1 && this.#perMs > 0 && Number.isFinite(this.#perMs))) {
      throw new TidelogError(
        "invalid_argument",
        'A rate needs a limit of 1 or more and a per above 0, such as { limit: 10, per: "1s" }',
      );
    }
  }

  /** How many may go now. */
  available(now: number): number {
    this.#tokens = Math.min(this.#limit, this.#tokens + Math.max(0, now - this.#at) * this.#perMs);
    this.#at = now;
    return Math.max(0, Math.floor(this.#tokens));
  }

  /** Milliseconds until `count` may go. More than a burst may go once the bucket is full, and leaves a debt. */
  wait(now: number, count = 1): number {
    this.available(now);
    return Math.max(0, Math.ceil((Math.min(count, this.#limit) - this.#tokens) / this.#perMs));
  }

  take(now: number, count = 1): void {
    this.available(now);
    this.#tokens -= count;
  }
}
