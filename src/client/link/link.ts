import { startTimer } from "../../handlers/deadline.ts";
import { fromProblem, TidelogError } from "../../protocol/errors.ts";
import type { RequestFrame, Results, ServerFrame } from "../../protocol/frames.ts";
import { LONG_POLL_MS } from "../../protocol/limits.ts";
import { randomId, topicPath } from "../../protocol/names.ts";
import type { Session } from "../session.ts";
import { abortable, abortError, ignore, Notifier, onAbort } from "../waiting.ts";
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
  readonly #replies = new Map<unknown, (error?: TidelogError, result?: unknown) => void>();
  readonly #changed = new Notifier();
  /** Makes this tab's refs unlike those of others on the same socket. */
  readonly #tag = randomId().slice(-8);
  #refs = 0;
  #pins = 0;
  #send: Send = ignore;
  #listening: object | undefined;

  constructor(session: Session, topic: string, life: AbortSignal) {
    const { transport, shareSockets = true, WebSocket = globalThis.WebSocket } = session.options;
    this.#session = session;
    this.#topic = topic;
    if (session.status.state === "idle") session.status.report("connecting");
    if (transport === "http" || !WebSocket) return;
    session.network.whileTrue(life, (signal) => {
      this.#enter("connecting");
      this.#send = (shareSockets && session.hasTabs ? shareSocket : openSocket)(session, topic, signal, {
        state: (state) => this.#report(state),
        frame: (frame, text) => this.#receive(frame, text),
      });
      onAbort(signal, () => this.#enter("failed"));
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

  /** Sends a request once. After a retryable error from the link itself, it may or may not have arrived. */
  async call<Result>(frame: RequestFrame, lines: readonly string[] = [], signal?: AbortSignal): Promise<Result> {
    const session = this.#session;
    const publishes = frame.op === "publish";
    while (this.state === "connecting" || (publishes && this.#pins)) await abortable(this.#changed.wait(), signal);
    if (signal?.aborted) throw abortError(signal);
    if (this.state !== "open") {
      const body = [JSON.stringify(frame), ...lines].join("\n");
      const held = publishes ? 0 : LONG_POLL_MS;
      return request(session, `${topicPath(this.#topic)}/frames`, { method: "POST", body, held, signal });
    }
    const ref = this.#tag + (this.#refs++).toString(36);
    return new Promise((resolve, reject) => {
      const settle = (error?: TidelogError, result?: unknown): void => {
        this.#replies.delete(ref);
        cancel();
        off();
        if (error) reject(error);
        else resolve(result as Result);
      };
      const expire = (): void => settle(new TidelogError("timeout", `The server did not answer ${frame.op} in time`));
      const cancel = startTimer(2 * LONG_POLL_MS + session.silenceMs, expire);
      const off = onAbort(signal, () => settle(abortError(signal as AbortSignal)));
      this.#replies.set(ref, settle);
      this.send({ ...frame, ref }, lines);
    });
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
    } else if (!this.#session.hasTabs) this.send({ op: "unlisten" });
  }

  #report(state: WireState): void {
    const { status } = this.#session;
    const wasOpen = this.state === "open";
    this.#enter(state);
    if (state === "open") {
      const recovered = status.state !== "online";
      status.report("online");
      if (recovered) this.#session.hurry();
    } else if (wasOpen) status.report("connecting");
    // A socket may be blocked where HTTP works, so its failure counts only while nothing else has been heard.
    else if (state !== "connecting" && status.state === "connecting") {
      status.report(state === "denied" ? state : "offline");
    }
  }

  #enter(state: WireState): void {
    const { status, signal } = this.#session;
    status.openSockets += Number(state === "open") - Number(this.state === "open");
    this.state = state;
    this.tail = state === "open" || state === "connecting" ? "soon" : "none";
    this.#listening = undefined;
    for (const settle of this.#replies.values()) {
      settle(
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
      this.#replies.get(frame.ref)?.(error, frame.result);
    }
  }
}
