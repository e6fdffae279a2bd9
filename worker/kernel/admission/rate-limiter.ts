import { TokenBucket } from "../../../src/handlers/token-bucket.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_LIMITED_SUBJECTS } from "../../../src/protocol/limits.ts";
import type { Rate } from "../../../src/protocol/policies.ts";
import type { Caller } from "../caller.ts";
import type { Topic } from "../topic.ts";
import { ProducerRow } from "./producers.ts";

/** An object that has been idle for this long loses its memory. */
const HIBERNATION_MS = 10_000;

/**
 * The topic's `rateLimit`, for each token subject. A bucket is stored only if it would not have filled up again by
 * the time that the object hibernates, so a fast rate costs no rows and a slow one cannot be escaped by a pause.
 */
export class RateLimiter {
  readonly #topic: Topic;
  readonly #buckets = new Map<string, TokenBucket>();
  readonly #charged = new Map<string, TokenBucket>();
  #rate: Rate | undefined;

  constructor(topic: Topic) {
    this.#topic = topic;
  }

  /** Counts `events` against the caller, or refuses them all. A rehearsal only refuses. */
  charge({ subject }: Caller, events: number, isRehearsal = false): void {
    const rate = this.#topic.settings.rateLimit;
    if (!rate) return;
    if (rate.limit !== this.#rate?.limit || rate.per !== this.#rate.per) this.#buckets.clear();
    this.#rate = rate;
    const bucket = this.#buckets.get(subject) ?? this.#restore(subject, rate);
    // A Map keeps the order of insertion, so the first key is the one longest unused.
    this.#buckets.delete(subject);
    this.#buckets.set(subject, bucket);
    if (this.#buckets.size > MAX_LIMITED_SUBJECTS) {
      const oldest = this.#buckets.keys().next().value as string;
      this.#buckets.delete(oldest);
      // Signals are charged too, and no commit need ever follow them.
      this.#charged.delete(oldest);
    }

    const now = Date.now();
    const retryAfter = bucket.wait(now, events);
    if (retryAfter > 0) {
      const per = typeof rate.per === "number" ? `${rate.per}ms` : rate.per;
      const message = `This topic takes ${rate.limit} events per ${per} from one subject: try again in ${retryAfter} ms`;
      throw new TidelogError("rate_limited", message, { details: { retryAfter } });
    }
    if (isRehearsal) return;
    bucket.take(now, events);
    this.#charged.set(subject, bucket);
  }

  /** Stores the buckets that were charged since the last commit, in its transaction. */
  save(): void {
    const rate = this.#rate;
    const now = Date.now();
    for (const [subject, bucket] of rate && this.#topic.meta ? this.#charged : []) {
      const refill = bucket.wait(now, Infinity);
      if (refill > HIBERNATION_MS) this.#rowOf(subject).save({ ...(rate as Rate), fullAt: now + refill });
    }
    this.#charged.clear();
  }

  #restore(subject: string, rate: Rate): TokenBucket {
    const bucket = new TokenBucket(rate);
    const saved = this.#rowOf(subject).value;
    const now = Date.now();
    if (saved?.limit === rate.limit && saved.per === rate.per && saved.fullAt > now) {
      bucket.take(now, ((saved.fullAt - now) * rate.limit) / milliseconds(rate.per));
    }
    return bucket;
  }

  #rowOf(subject: string): ProducerRow<Rate & { fullAt: number }> {
    return new ProducerRow(this.#topic, [subject, "rate", ""]);
  }
}
