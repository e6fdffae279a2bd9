// What functions that take a topic build on. Not exported from the package.

import { andThen } from "../handlers/and-then.ts";
import type { RequestFrame } from "../protocol/frames.ts";
import { topicPath } from "../protocol/names.ts";
import type { Offset } from "../protocol/offset.ts";
import type { TopicContext } from "./context.ts";
import { type HttpOptions, request, requestText } from "./link/http.ts";
import type { Link } from "./link/link.ts";
import { LogEvent, type TopicEvent } from "./log-event.ts";
import type { EventLine, EventOptions } from "./outgoing.ts";
import type { Session } from "./session.ts";
import type { Store } from "./store/store.ts";
import type { Topic } from "./topic.ts";
import { onAbort } from "./waiting.ts";

export interface SocketListener {
  /** Each server frame that is not a reply. On a shared socket every tab hears every one. */
  frame?(frame: { op: string; [member: string]: unknown }): void;
  /** A socket is open: the first, or a new one on which the server knows nothing of this client. */
  open?(): void;
  /** The socket that was open has gone. */
  drop?(): void;
  /** No socket can be had for now, so calls go over HTTP. Attempts go on, unless the transport is `"http"`. */
  unavailable?(): void;
}

export interface TopicInternals<T extends object> {
  readonly name: string;
  readonly store: Store;
  /** Aborts, with a `closed` error, when the client is closed. */
  readonly signal: AbortSignal;
  /** For `key(…)`, `persist(…)`, `status.fail(…)` and `status.lifecycle`. */
  readonly session: Session;
  /**
   * Sends a request frame once, over the socket or else over HTTP, and gives its result. The server may hold it for
   * 20 s. After `unavailable` or `timeout` it may or may not have arrived; `session.persist` tries again.
   */
  call<Result>(frame: RequestFrame, lines?: readonly string[], options?: { signal?: AbortSignal }): Promise<Result>;
  /** Sends a frame that gets no reply, and opens the socket if need be. `false` if it was dropped, as none is open. */
  send(frame: RequestFrame, lines?: readonly string[]): boolean;
  /** Keeps the socket open until `signal` aborts or the client closes. The listener is first called in a later tick. */
  hold(listener: SocketListener, signal: AbortSignal): void;
  /** An authenticated request to a path below the topic's, such as `"/search"` or `""`. Gives the parsed JSON. */
  request<Result>(path: string, options?: HttpOptions): Promise<Result>;
  /** The same, giving the body as it came. */
  requestText(path: string, options?: HttpOptions): Promise<string>;
  /** An event as a checked line, by way of `outgoing` and the schema. It throws, or rejects if the schema is async. */
  toLine(type: string, data: unknown, options?: EventOptions): EventLine | Promise<EventLine>;
  /** A stored message as listeners see it, by way of the schema. It throws, or rejects if the schema is async. */
  toEvent(message: unknown, offset: Offset): TopicEvent<T> | Promise<TopicEvent<T>>;
}

function hold({ links, name }: TopicContext, listener: SocketListener, signal: AbortSignal): void {
  let told: Link["state"] = "connecting";
  const change = (): void => {
    const [before, now] = [told, link.state];
    if (signal.aborted || before === now) return;
    told = now;
    if (before === "open") listener.drop?.();
    if (now === "open") listener.open?.();
    else if (now !== "connecting") listener.unavailable?.();
  };
  const [link, release] = links.hold(name, { change, frame: (frame) => listener.frame?.(frame as never) });
  queueMicrotask(change);
  onAbort(signal, release);
}

export function internalsOf<T extends object>(topic: Topic<T>): TopicInternals<T> {
  const { context } = topic;
  const { name, session, links, schema } = context;
  return {
    name,
    session,
    store: session.store,
    signal: session.signal,
    async call<Result>(frame: RequestFrame, lines?: readonly string[], options?: { signal?: AbortSignal }) {
      const [link, release] = links.hold(name, {}, true);
      try {
        return await link.call<Result>(frame, lines, options?.signal);
      } finally {
        release();
      }
    },
    send(frame, lines) {
      const [link, release] = links.hold(name, {}, true);
      const sent = link.send(frame, lines);
      release();
      return sent;
    },
    hold: (listener, signal) => hold(context, listener, signal),
    request: (path, options) => request(session, topicPath(name) + path, options),
    requestText: (path, options) => requestText(session, topicPath(name) + path, options),
    toLine: (type, data, options = {}) =>
      // These lines pass no outbox, and their callers have just heard from the server.
      andThen(context.prepare(type, data, options), ({ line, id, origin }) => ({
        line: session.clock.correct(line, origin),
        id,
      })),
    toEvent: (message, offset) => new LogEvent(message, offset).through(schema) as unknown as TopicEvent<T>,
  };
}
