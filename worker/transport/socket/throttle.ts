import { TokenBucket } from "../../../src/handlers/token-bucket.ts";

/** Frames that one object fans out, for pages and again for signals. Past it, events wait and share a frame. */
const FAN_OUT_RATE = { limit: 1000, per: 200 };

/**
 * Decides when to fan out. A frame costs about the same whether it has one event or fifty, so past a rate of frames
 * it is better to wait and send more in each. Below that rate nothing waits.
 */
export class Throttle {
  readonly #bucket = new TokenBucket(FAN_OUT_RATE);
  readonly #send: () => number;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #lastFrames = 0;

  /** `send` sends all that is waiting, and returns how many frames that took. */
  constructor(send: () => number) {
    this.#send = send;
  }

  soon(): void {
    if (this.#timer !== undefined) return;
    const wait = this.#bucket.wait(Date.now(), this.#lastFrames);
    if (wait > 0) this.#timer = setTimeout(() => this.now(), wait);
    else this.now();
  }

  now(): void {
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#lastFrames = this.#send();
    const now = Date.now();
    // Sends that were forced must not pile up a debt that later ones wait for.
    if (this.#bucket.wait(now, 0) === 0) this.#bucket.take(now, Math.min(this.#lastFrames, 5 * FAN_OUT_RATE.limit));
  }
}
