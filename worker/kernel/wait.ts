import { sleep } from "../../src/handlers/sleep.ts";
import { type Caller, tokenExpired } from "./caller.ts";

/** Runs each pause of a wait, and throws if the caller may be given nothing after it. */
export type AroundPause = (wait: Wait, pause: () => Promise<void>) => Promise<void>;

/** The one way to hold a read, a pull or a request. It ends when its time is up, or when its caller's access does. */
export class Wait {
  readonly caller: Caller;
  /** Why it was called off, if its caller's access was revoked or could not be confirmed. */
  refusal: unknown;
  readonly #around: AroundPause | undefined;
  #until: number;
  readonly #accessEnds: number;
  /** Aborted by a `wake` that `next` has not answered yet. */
  #woken = new AbortController();
  #isEnded = false;

  /** In an object, get one from `topic.access.wait`. In the Worker, a revocation ends it through its socket. */
  constructor(caller: Caller, ms: number, around?: AroundPause) {
    const { expiresAt = Infinity } = caller;
    this.caller = caller;
    this.#around = around;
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

  /** Brings the time at which it is up forward to `time`. */
  endBy(time: number): void {
    this.#until = Math.min(this.#until, time);
  }

  wake(): void {
    this.#woken.abort();
  }

  end(refusal?: unknown): void {
    this.refusal ??= refusal;
    this.#isEnded = true;
    this.wake();
  }

  /** Resolves at the next `wake`, after `most` ms, or when it is over. With no time in sight it holds no timer. */
  next(most = Infinity): Promise<void> {
    const pause = (): Promise<void> => this.#pause(most);
    return this.#around ? this.#around(this, pause).catch((refusal) => this.end(refusal)) : pause();
  }

  async #pause(most: number): Promise<void> {
    const ms = Math.min(most, Math.min(this.#until, this.#accessEnds) - Date.now());
    const { signal } = this.#woken;
    if (ms < Infinity) await sleep(ms, signal);
    else if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
    if (!this.#isEnded) this.#woken = new AbortController();
  }
}
