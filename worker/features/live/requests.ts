import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { checkDepth, exceedsBytes, parseJson } from "../../../src/protocol/json.ts";
import {
  MAX_ATTRIBUTE_CHARS,
  MAX_EVENT_BYTES,
  MAX_WAITING_CHARS,
  MAX_WAITING_REQUESTS,
} from "../../../src/protocol/limits.ts";
import { randomId } from "../../../src/protocol/names.ts";
import { type Caller, overloaded, type Topic } from "../../kernel/index.ts";

export interface Asking {
  type: string;
  /** The request's JSON. */
  event: string;
  timeout: number;
  /** What the asker can withdraw it by. */
  handle: string;
}

/** An answer's JSON, or why there is none. */
type Outcome = string | TidelogError;

export function outcomeOf(error: string | undefined, answer = ""): Outcome {
  if (error !== undefined) {
    return new TidelogError("handler_failed", `The replier failed: ${error.slice(0, MAX_ATTRIBUTE_CHARS)}`);
  }
  if (exceedsBytes(answer, MAX_EVENT_BYTES)) {
    return new TidelogError("too_large", `An answer may have ${MAX_EVENT_BYTES / 1024} KiB at most`);
  }
  if (answer) checkDepth(parseJson(answer, "The answer"), "The answer");
  return answer;
}

interface Waiting extends Asking {
  claim: string;
  settle(outcome: Outcome): void;
}

/** Hands each request to one replier, in turn, and its answer to the asker. A request that waits keeps the object awake. */
export class Requests {
  readonly #send: (claim: string, frame: string) => void;
  /** By type, the one that has waited longest first. */
  readonly #repliers = new Map<string, Set<string>>();
  readonly #waiting = new Map<string, Waiting>();
  #chars = 0;

  constructor(send: (claim: string, frame: string) => void) {
    this.#send = send;
  }

  add(claim: string, type: string): void {
    this.#repliers.set(type, (this.#repliers.get(type) ?? new Set<string>()).add(claim));
  }

  remove(claim: string, type: string): void {
    const repliers = this.#repliers.get(type);
    if (repliers?.delete(claim) && repliers.size === 0) this.#repliers.delete(type);
    for (const waiting of this.#waiting.values()) {
      if (waiting.claim !== claim) continue;
      const message = `The replier to ${quote(type)} left before it answered, and may have acted on the request`;
      waiting.settle(new TidelogError("no_replier", message, { details: { delivered: true } }));
    }
  }

  /** Resolves with the answer's JSON. */
  async ask(asking: Asking, caller: Caller, { access }: Topic): Promise<string> {
    const { type, event, timeout } = asking;
    const repliers = this.#repliers.get(type);
    const [claim] = repliers ?? [];
    if (!repliers || !claim) throw new TidelogError("no_replier", `Nothing replies to ${quote(type)} on this topic`);
    if (this.#waiting.size >= MAX_WAITING_REQUESTS || this.#chars + event.length > MAX_WAITING_CHARS)
      throw overloaded();
    // A socket is closed when its token expires, so one that renews it in time can go on waiting.
    const wait = access.wait(caller.renews ? { ...caller, expiresAt: undefined } : caller, timeout);
    repliers.delete(claim);
    repliers.add(claim);
    // Only the replier's socket learns this id, so no other can answer.
    const request = randomId();
    let outcome: Outcome | undefined;
    const settle = (given: Outcome): void => {
      outcome ??= given;
      wait.wake();
    };
    const id = claim.slice(claim.indexOf(".") + 1);
    this.#waiting.set(request, { ...asking, claim, settle });
    this.#chars += event.length;
    this.#send(claim, `{"op":"request","claim":"${id}","request":"${request}","timeout":${timeout},"event":${event}}`);
    await wait.next();
    this.#waiting.delete(request);
    this.#chars -= event.length;
    if (wait.refusal) {
      this.#send(claim, JSON.stringify({ op: "request.ended", request }));
      throw wait.refusal;
    }
    if (wait.isEnded) throw new TidelogError("timeout", `The token expired before ${quote(type)} was answered`);
    if (typeof outcome === "string") return outcome;
    throw outcome ?? new TidelogError("timeout", `The request ${quote(type)} took over ${timeout} ms`);
  }

  /** An answer that comes too late is dropped. */
  answer(request: string, outcome: Outcome): void {
    this.#waiting.get(request)?.settle(outcome);
  }

  withdraw(handle: string): void {
    for (const [request, waiting] of this.#waiting) {
      if (waiting.handle !== handle) continue;
      waiting.settle(new TidelogError("aborted", `The request ${quote(waiting.type)} was withdrawn`));
      this.#send(waiting.claim, JSON.stringify({ op: "request.ended", request }));
    }
  }
}
