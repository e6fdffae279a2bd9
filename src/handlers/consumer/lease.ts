import { monotonicNow } from "../clock.ts";

// Each is a share of the lease's span.
const RENEW_AFTER = 0.2;
/** Short of the whole, as the topic's clock started first. */
const DOUBT_AFTER = 0.95;
const ANSWER_WITHIN = 0.6;

/** What a member knows of one delivery's lease. */
export class Lease {
  /** Names it in an ack. */
  readonly token: string;
  /** How long it lasts from each renewal. */
  readonly span: number;
  /** The topic has said that it has gone, or has not been heard from in time. */
  isLost = false;
  #renewedAt = monotonicNow();
  #wallTimeAtRenewal = Date.now();
  /** While a renewal is unanswered, for how long this thread has been free to hear the answer. */
  #listenedMs: number | undefined;

  constructor(token: string, span: number) {
    this.token = token;
    this.span = span;
  }

  /**
   * It may have run out. The monotonic clock can stand still while a device sleeps, so a leap of the wall clock is cause
   * for doubt too. Doubt loses nothing: the member asks the topic, or gives back what it has not started.
   */
  get isInDoubt(): boolean {
    const most = this.span * DOUBT_AFTER;
    return this.isLost || monotonicNow() - this.#renewedAt > most || Date.now() - this.#wallTimeAtRenewal > most;
  }

  /** Its time is up, and the topic has had its chance to answer a renewal. A blocked thread gives it no such chance. */
  get isCutOff(): boolean {
    const isOver = monotonicNow() - this.#renewedAt > this.span * DOUBT_AFTER;
    return isOver && (this.#listenedMs ?? 0) >= this.span * ANSWER_WITHIN;
  }

  get needsRenewal(): boolean {
    if (this.isLost || this.#listenedMs !== undefined) return false;
    return this.isInDoubt || monotonicNow() - this.#renewedAt >= this.span * RENEW_AFTER;
  }

  /** A timer of `ms` has fired. However late it is, only that long counts as listening. */
  tick(ms: number): void {
    if (this.#listenedMs !== undefined) this.#listenedMs += ms;
  }

  /** Returns what to call if the topic grants the renewal, which then counts from now. */
  startRenewal(): () => void {
    const [askedAt, wallTime] = [monotonicNow(), Date.now()];
    this.#listenedMs = 0;
    return () => {
      this.#renewedAt = askedAt;
      this.#wallTimeAtRenewal = wallTime;
      this.#listenedMs = undefined;
    };
  }
}
