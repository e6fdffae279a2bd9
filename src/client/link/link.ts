import { startTimer } from "../../handlers/deadline.ts";
import { fromProblem, type Problem, TidelogError } from "../../protocol/errors.ts";
import type { RequestFrame, Results, ServerFrame } from "../../protocol/frames.ts";
import { LONG_POLL_MS } from "../../protocol/limits.ts";
import { randomId, topicPath } from "../../protocol/names.ts";
import type { Session } from "../session.ts";
import {
  abortable,
  abortError,
  Condition,
  checkSignal,
  type Deferred,
  deferred,
  ignore,
  Notifier,
  onAbort,
} from "../waiting.ts";
import { request } from "./http.ts";
import { shareSocket } from "./shared-socket.ts";
import { openSocket, type Send, type WireState } from "./socket.ts";
import { isTokenFault } from "./tokens.ts";

/** Something that keeps a link open. */
export interface Holder {
  /** It wants the live tail. */
  listens?: boolean;
  /** Each frame that is not a reply, with the length of its text. The answer to `listen` comes as a `tail` frame. */
  frame?(frame: ServerFrame, chars: number): void;
  /** The link's `state` or `tail` has changed. */
  change?(): void;
}

/** One topic's way to the server: a socket, the leader tab's socket, or HTTP while there is neither. */
export class Link {
  readonly holders: Set<Holder> = new Set();
  state: WireState = "failed";
  /** Whether live pages are coming, are about to, or have to be polled for. */
  tail: "live" | "soon" | "none" = "none";
  readonly #session: Session;
  readonly #topic: string;
  readonly #replies = new Map<unknown, Deferred<unknown>>();
  readonly #changed = new Notifier();
  /** Makes this tab's refs unlike those of others on the same socket. */
  readonly #tag = randomId().slice(-8);
  #refs = 0;
  #pins = 0;
  #send: Send = ignore;
  #listening: object | undefined;
  #isShared: boolean;
  /** Ends when this tab leaves the shared socket for one of its own. */
  readonly #staying = new Condition();
  /** While a new token is being put to use: the `op` that was forbidden, and the end of that work. */
  #renewal: [op: string, done: Promise<unknown>] | undefined;

  constructor(session: Session, topic: string, life: AbortSignal) {
    const { transport, shareSockets = true, WebSocket = globalThis.WebSocket } = session.options;
    this.#session = session;
    this.#topic = topic;
    this.#isShared = shareSockets && session.hasTabs;
    if (session.status.state === "idle") session.status.reportState("connecting");
    if (transport === "http" || !WebSocket) return;
    session.network.whileTrue(life, (connected) => {
      this.#staying.whileTrue(connected, (signal) => {
        this.#enter("connecting");
        this.#send = (this.#isShared ? shareSocket : openSocket)(session, topic, signal, {
          state: (state, why) => this.#report(state, why),
          frame: (frame, text) => this.#receive(frame, text),
        });
      });
      onAbort(connected, () => this.#enter("failed"));
    });
  }

  /** Holds publishes back until the returned function is called, so that a subscription can first learn where "now" is. */
  pin(): () => void {
    this.#pins++;
    return () => {
      this.#pins--;
      this.#changed.notify();
    };
  }

  /** Sends a frame that gets no reply. `false` if no socket is open, in which case it is dropped. */
  send(frame: RequestFrame, lines: readonly string[] = []): boolean {
    if (this.state === "open") this.#send([JSON.stringify(frame), ...lines].join("\n"));
    return this.state === "open";
  }

  /**
   * Sends a request once, and again with a new token if it is forbidden. After a retryable error from the link itself,
   * it may or may not have arrived.
   */
  async call<Result>(frame: RequestFrame, lines?: readonly string[], signal?: AbortSignal): Promise<Result> {
    try {
      return await this.#callOnce(frame, lines, signal);
    } catch (error) {
      // A request over HTTP has had its second try.
      const mayHelp = this.state === "open" && (this.#isShared || this.#session.tokenSource.renewable);
      const isForbidden = mayHelp && (error as TidelogError).code === "forbidden";
      if (isForbidden) this.#renewal ??= [frame.op, this.#renew()];
      // Others of its kind that were cut off with the shared socket would have been forbidden too.
      else if (this.#renewal?.[0] !== frame.op) throw error;
      await abortable(this.#renewal[1], signal);
      return this.#callOnce(frame, lines, signal);
    }
  }

  /** Sends a request over HTTP, whether or not a socket is open. */
  post<Result>(frame: RequestFrame, lines: readonly string[], signal?: AbortSignal): Promise<Result> {
    return request(this.#session, `${topicPath(this.#topic)}/frames`, {
      method: "POST",
      body: [JSON.stringify(frame), ...lines].join("\n"),
      signal,
      ...(frame.op === "publish" ? { expect: "outcomes" } : { held: LONG_POLL_MS }),
    });
  }

  /** Puts a new token of this tab's own on the socket. A shared one has the leader's, so this tab leaves it. */
  async #renew(): Promise<void> {
    this.#session.tokenSource.drop();
    try {
      const token = await this.#session.tokenSource.get();
      if (this.#isShared) {
        this.#isShared = false;
        this.#staying.restart();
        while (this.state === "connecting") await this.#changed.wait();
      } else await this.#callOnce({ op: "auth", token }).catch(ignore);
    } finally {
      this.#renewal = undefined;
    }
  }

  async #callOnce<Result>(frame: RequestFrame, lines: readonly string[] = [], signal?: AbortSignal): Promise<Result> {
    while (this.state === "connecting" || (frame.op === "publish" && this.#pins))
      await abortable(this.#changed.wait(), signal);
    checkSignal(signal);
    if (this.state !== "open") return this.post(frame, lines, signal);
    const ref = this.#tag + this.#refs++;
    const reply = deferred<unknown>();
    const cancel = startTimer(2 * LONG_POLL_MS + this.#session.silenceMs, () =>
      reply.reject(new TidelogError("timeout", "The server did not answer in time")),
    );
    this.#replies.set(ref, reply);
    this.send({ ...frame, ref }, lines);
    try {
      return (await abortable(reply.promise, signal)) as Result;
    } finally {
      cancel();
      this.#replies.delete(ref);
    }
  }

  /** Starts or stops the live tail, to suit the holders. */
  review(): void {
    const wanted = this.state === "open" && [...this.holders].some((holder) => holder.listens);
    if (wanted === !!this.#listening) return;
    const attempt = wanted ? {} : undefined;
    this.#listening = attempt;
    this.tail = "soon";
    if (attempt) {
      const settle = (result?: Results["listen"]): void => {
        if (this.#listening !== attempt) return;
        this.tail = result ? "live" : "none";
        if (result) this.#receive({ op: "tail", tail: result.tail }, "");
        this.#tell();
      };
      // If it is refused, readers poll, and learn the reason that way.
      this.call<Results["listen"]>({ op: "listen" }).then(settle, () => settle());
      // Other tabs may still be listening to a shared socket.
    } else if (!this.#isShared) this.send({ op: "unlisten" });
  }

  #report(state: WireState, why?: Problem): void {
    const { status } = this.#session;
    const wasOpen = this.state === "open";
    this.#enter(state);
    // Other topics' sockets keep the client online, so its state cannot tell of this.
    if (why?.revoked && status.openSockets) status.fail({ error: fromProblem(why), topic: this.#topic });
    if (state === "open") {
      const recovered = status.state !== "online";
      status.reportState("online");
      if (recovered) this.#session.patience.restart();
    } else if (wasOpen) status.reportState("connecting");
    // A socket may be blocked where HTTP works, so its failure counts only while nothing else has been heard.
    else if (state !== "connecting" && status.state === "connecting") {
      status.reportState(state === "denied" ? state : "offline", why && fromProblem(why));
    }
  }

  #enter(state: WireState): void {
    const { status, signal } = this.#session;
    status.openSockets += Number(state === "open") - Number(this.state === "open");
    this.state = state;
    this.tail = state === "open" || state === "connecting" ? "soon" : "none";
    this.#listening = undefined;
    for (const reply of this.#replies.values()) {
      reply.reject(
        signal.aborted ? abortError(signal) : new TidelogError("unavailable", "The link dropped before the answer"),
      );
    }
    this.review();
    this.#tell();
  }

  #tell(): void {
    this.#changed.notify();
    for (const holder of [...this.holders]) holder.change?.();
  }

  #receive(frame: ServerFrame, text: string): void {
    if (frame.op !== "reply") {
      let readers = 0;
      for (const holder of this.holders) {
        // Each reader has events of its own, so that what one does to their data cannot reach another's state.
        const needsCopy = frame.op === "page" && holder.listens && readers++;
        holder.frame?.(needsCopy ? JSON.parse(text) : frame, text.length);
      }
    } else {
      let error = frame.error && fromProblem(frame.error);
      // The socket's token may be another tab's. The next attempt has a new socket, or this tab's own token.
      if (error && isTokenFault(error)) error = new TidelogError(error.code, error.message, { retryable: true });
      if (error) this.#replies.get(frame.ref)?.reject(error);
      else this.#replies.get(frame.ref)?.resolve(frame.result);
    }
  }
}
