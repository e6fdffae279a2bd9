import type { SocketListener, TopicInternals } from "../client/internals.ts";
import { abortable, abortError, type Deferred, deferred, onAbort, scope } from "../client/waiting.ts";
import { sleep } from "../handlers/sleep.ts";
import { type Duration, milliseconds } from "../protocol/duration.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { MAX_CLAIM_MS, MIN_CLAIM_MS } from "../protocol/limits.ts";
import { type ClaimOp, DEFAULT_CLAIM_MS, type LiveFrame } from "../protocol/live.ts";
import { randomId } from "../protocol/names.ts";
import { HIDDEN_CLAIM_MS } from "./limits.ts";

/** A topic, whatever the types of its events. */
export type AnyTopic = { readonly name: string; subscribe(options: never): unknown };

export interface ClaimOptions<Result> {
  op: ClaimOp;
  ttl: number;
  signal: AbortSignal;
  members?: object;
  /** The line that goes with the frame, as it is now. */
  line?(): string;
  /** Hears the answer to each renewal too. The claim counts as made when this has finished. */
  granted?(result: Result): unknown;
  frame?(frame: LiveFrame): void;
  /** It has ended with an error that trying again cannot mend. */
  failed?(error: TidelogError): void;
}

export function leaseOf(lease: Duration = DEFAULT_CLAIM_MS): number {
  const ms = Math.round(milliseconds(lease, "lease"));
  if (ms >= MIN_CLAIM_MS && ms <= MAX_CLAIM_MS) return ms;
  throw new TidelogError("invalid_argument", `lease must be from "1s" to "10m", not ${quote(lease)}`);
}

export function demandSockets({ session, signal }: TopicInternals<object>, what: string): void {
  if (signal.aborted) throw abortError(signal);
  const { transport, WebSocket = globalThis.WebSocket } = session.options;
  if (transport !== "http" && WebSocket) return;
  throw new TidelogError("not_enabled", `${what} needs a WebSocket, and this client has none`);
}

/** Emits `error` on the client's `lifecycle`. */
export function report({ session, name }: TopicInternals<object>, error: TidelogError): void {
  session.status.fail({ error, topic: name });
}

/** Tells the server what this client is, on each socket and three times a lease, and takes it back at the end. */
export class Claim<Result = void> {
  readonly id: string = randomId();
  readonly #topic: TopicInternals<object>;
  readonly #options: ClaimOptions<Result>;
  readonly #life: AbortController;
  /** Settles when the next frame to be sent, or a later one, has been granted. */
  #next: Deferred<void> = deferred();
  #pause = new AbortController();
  /** Aborts with the socket. */
  #term: AbortController | undefined;
  /** Resolves once the server first has it. */
  readonly ready: Promise<void> = this.#next.promise;

  constructor(topic: TopicInternals<object>, options: ClaimOptions<Result>) {
    const { session } = topic;
    demandSockets(topic, options.op);
    this.#topic = topic;
    this.#options = options;
    this.#life = scope(options.signal, topic.signal);
    const { signal } = this.#life;
    const listener: SocketListener = {
      frame: (frame) => options.frame?.(frame as unknown as LiveFrame),
      open: () => this.#run(),
      drop: () => this.#term?.abort(),
    };
    // A socket that other tabs share stays open when this one goes, so it has to say so while it still can.
    session.awake.whileTrue(signal, (awake) => onAbort(awake, () => this.#release()));
    session.status.lifecycle.on("state", ({ data }) => data.state === "closed" && this.#release(), { signal });
    globalThis.document?.addEventListener("visibilitychange", () => this.#pause.abort(), { signal });
    onAbort(signal, () => this.#next.reject(abortError(signal)));
    topic.hold(listener, signal);
  }

  /** Sends it again now. Calls that come while one is under way share the next frame. */
  refresh(): Promise<void> {
    this.#pause.abort();
    return this.#next.promise;
  }

  #release(): void {
    if (!this.#term || this.#term.signal.aborted) return;
    this.#term.abort();
    if (!this.#topic.signal.aborted) this.#topic.send({ op: "release", id: this.id });
  }

  #fail(error: TidelogError): void {
    this.#life.abort(error);
    this.#options.failed?.(error);
    report(this.#topic, error);
  }

  async #run(): Promise<void> {
    const { op, ttl, members, line, granted } = this.#options;
    this.#term = new AbortController();
    const { signal } = this.#term;
    const send = async (): Promise<void> => {
      const next = this.#next;
      this.#next = deferred();
      // If this attempt fails, those who wait for it wait for the next.
      this.#next.promise.then(next.resolve, next.reject);
      this.#pause = new AbortController();
      const frame = {
        ...members,
        op,
        id: this.id,
        ttl: globalThis.document?.hidden ? Math.max(ttl, HIDDEN_CLAIM_MS) : ttl,
      };
      const result = await this.#topic.call<Result>(frame, line && [line()], { signal });
      await abortable(Promise.resolve(granted?.(result)), signal);
      next.resolve();
    };
    while (!signal.aborted) {
      await this.#topic.session.persist(signal, send).catch((error) => signal.aborted || this.#fail(error));
      const pause = scope(signal, this.#pause.signal);
      await sleep(ttl / 3, pause.signal);
      pause.abort();
    }
  }
}
