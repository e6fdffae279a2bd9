import { sleep } from "../../src/handlers/sleep.ts";

/** An object that is this many calls down a chain waits for an alarm before it calls on. Cloudflare stops at 16. */
const MAX_DEPTH_TO_CALL = 4;
/** The free plan allows an invocation 1,000 calls. */
const MAX_CALLS = 900;
/** No alarm comes while another is running, so a call that is part of one cannot wait for ever. */
const ALARM_WAIT_MS = 5000;

/** The depth of a Worker's request, an alarm or a socket's message. */
export const FIRST_DEPTH = 1;

/**
 * The platform charges an object's calls to the newest request that it was given. So objects that call each other go
 * one deeper each time, and a backlog uses up one request's calls. An alarm starts both counts again.
 */
export class CallBudget {
  readonly #askForAlarm: (() => void) | undefined;
  #depth = FIRST_DEPTH;
  #calls = 0;
  #renewed: AbortController | undefined;

  /** Without `askForAlarm` it only passes the depth on. Every circle of calls has a topic's object in it. */
  constructor(askForAlarm?: () => void) {
    this.#askForAlarm = askForAlarm;
  }

  /** The object has been given a request. */
  arrived(depth: number): void {
    this.#depth = depth;
    this.#calls = 0;
    if (depth > MAX_DEPTH_TO_CALL) return;
    this.#renewed?.abort();
    this.#renewed = undefined;
  }

  /** Resolves when `calls` more may be made, with the depth at which they will arrive. */
  async spend(calls = 1): Promise<number> {
    while (this.#askForAlarm && (this.#depth > MAX_DEPTH_TO_CALL || this.#calls + calls > MAX_CALLS)) {
      this.#renewed ??= new AbortController();
      const { signal } = this.#renewed;
      this.#askForAlarm();
      await sleep(ALARM_WAIT_MS, signal);
      if (!signal.aborted) break;
    }
    this.#calls += calls;
    return this.#depth + 1;
  }
}
