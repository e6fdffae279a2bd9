import { type Rate, TokenBucket } from "../../src/handlers/token-bucket.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import { MAX_LIMITED_SUBJECTS } from "../../src/protocol/limits.ts";
import type { Caller } from "../auth/caller.ts";
import type { TopicCore } from "../topic/core.ts";

/** The topic's `rateLimit`, for each token subject. It is kept in memory, so it costs no rows. */
export class PublishLimiter {
  readonly #core: TopicCore;
  readonly #buckets = new Map<string, TokenBucket>();
  #rate: Rate | undefined;

  constructor(core: TopicCore) {
    this.#core = core;
  }

  /** Counts `events` against the caller, or refuses them all. */
  charge({ subject }: Caller, events: number): void {
    const rate = this.#core.settings.rateLimit;
    if (!rate) return;
    if (rate.limit !== this.#rate?.limit || rate.per !== this.#rate.per) this.#buckets.clear();
    this.#rate = rate;
    const bucket = this.#buckets.get(subject) ?? new TokenBucket(rate);
    // A Map keeps the order of insertion, so the first key is the one longest unused.
    this.#buckets.delete(subject);
    this.#buckets.set(subject, bucket);
    if (this.#buckets.size > MAX_LIMITED_SUBJECTS) this.#buckets.delete(this.#buckets.keys().next().value as string);

    const now = Date.now();
    const retryAfter = bucket.wait(now, events);
    if (retryAfter > 0) {
      const per = typeof rate.per === "number" ? `${rate.per}ms` : rate.per;
      const message = `This topic takes ${rate.limit} events per ${per} from one subject: try again in ${retryAfter} ms`;
      throw new TidelogError("rate_limited", message, { details: { retryAfter } });
    }
    bucket.take(now, events);
  }
}
