import { sleep } from "../../src/handlers/sleep.ts";
import { type Caller, tokenExpired } from "./caller.ts";

/** The one way to hold a read, a pull or a request. It ends when its time is up, or when its caller's access does. */
export class Wait {
  readonly #until: number;
  readonly #accessEnds: number;
  /** Aborted by a `wake` that `next` has not answered yet. */
  #woken = new AbortController();
  #isEnded = false;

  constructor({ expiresAt = Infinity }: Caller, ms: number) {
    if (Date.now() >= expiresAt) throw tokenExpired();
    this.#until = Date.now() + ms;
    this.#accessEnds = expiresAt;
  }

  /** It was called off, or its caller's access has ended. The caller must be given nothing more. */
  get isEnded(): boolean {
    return this.#isEnded || Date.now() >= this.#accessEnds;
  }

  /** It has ended, or its time is up. */
  get isOver(): boolean {
    return this.isEnded || Date.now() >= this.#until;
  }

  wake(): void {
    this.#woken.abort();
  }

  end(): void {
    this.#isEnded = true;
    this.wake();
  }

  /** Resolves at the next `wake`, after `most` ms, or when it is over. With no time in sight it holds no timer. */
  async next(most = Infinity): Promise<void> {
    const ms = Math.min(most, Math.min(this.#until, this.#accessEnds) - Date.now());
    const { signal } = this.#woken;
    if (ms < Infinity) await sleep(ms, signal);
    else if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
    if (!this.#isEnded) this.#woken = new AbortController();
  }
}
