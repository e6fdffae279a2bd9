import { CLOSE, DECLINE, FRAME, MANY_TOPICS, MESSAGE_HEAD, OPEN, PROBE } from "../../protocol/channels.ts";
import { PING, SUBPROTOCOL, TOKEN_SUBPROTOCOL } from "../../protocol/frames.ts";
import { topicPath } from "../../protocol/names.ts";
import { MAX_EARLY_LOSSES, SETTLED_AFTER_MS } from "../limits.ts";
import type { ConnectOptions } from "../options.ts";

/** A WebSocket to one topic, or a channel that stands for one. */
export interface TopicSocket {
  readonly bufferedAmount: number;
  /** Set on a channel that has ended because its topic needs a socket of its own. */
  declined?: boolean;
  addEventListener(type: string, listener: (event: MessageEvent) => void): void;
  send(text: string): void;
  close(): void;
  /** Tells a channel that its `ready` or its pong is overdue. */
  timedOut?(): void;
}

type OpenChannel = (request: string) => TopicSocket;

/** What the sockets need of a session. */
interface SocketsOwner {
  readonly url: string;
  readonly options: ConnectOptions;
}

/**
 * Gives topics their channels on `socket`, which it closes with the last of them. `ended` is called once, with whether
 * the socket was lost, and whether that is because the server cannot multiplex.
 */
function multiplex(socket: WebSocket, ended: (isLost?: boolean, isRefused?: boolean) => void): OpenChannel {
  const channels = new Map<number, (mark?: string, text?: string) => void>();
  let opened = 0;
  let heard = 0;
  let isOver = false;

  const end = (isLost?: boolean, isRefused?: boolean): void => {
    if (isOver) return;
    isOver = true;
    ended(isLost, isRefused);
    socket.close();
    for (const hear of channels.values()) hear(isRefused ? DECLINE : CLOSE);
  };

  socket.addEventListener("message", ({ data }) => {
    const [head, number, mark] = MESSAGE_HEAD.exec(data) as RegExpExecArray;
    heard++;
    if (!number) end(true, true);
    else if (mark === PROBE) socket.send(data);
    else channels.get(+number)?.(mark, data.slice(head.length));
  });
  socket.addEventListener("close", () => end(true));
  socket.addEventListener("error", () => end(true));

  return (request) => {
    const number = ++opened;
    const events = new EventTarget();
    let heardBefore = heard;
    const post = (text: string): void => {
      if (socket.readyState === 1) socket.send(number + text);
    };
    const channel: TopicSocket = {
      get bufferedAmount() {
        return socket.bufferedAmount;
      },
      addEventListener: (type, listener) => events.addEventListener(type, listener as EventListener),
      send(text) {
        if (text === PING) heardBefore = heard;
        post(FRAME + text);
      },
      close() {
        post(CLOSE);
        channels.delete(number);
        if (!channels.size) end();
      },
      timedOut() {
        // If anything else has come meanwhile, the fault is this topic's alone.
        if (heard === heardBefore) end(true);
      },
    };
    channels.set(number, (mark, data) => {
      channel.declined ||= mark === DECLINE;
      events.dispatchEvent(new MessageEvent(mark === FRAME ? "message" : mark === OPEN ? "open" : "error", { data }));
    });
    if (socket.readyState) post(OPEN + request);
    else socket.addEventListener("open", () => channels.has(number) && post(OPEN + request));
    return channel;
  };
}

/**
 * A client's WebSockets. One topic has a socket of its own, which costs the Worker nothing, and all others share a
 * second one.
 */
export class Sockets {
  readonly #session: SocketsOwner;
  readonly #own = new Set<TopicSocket>();
  #openChannel: OpenChannel | undefined;
  /** Multiplexed sockets in a row that were lost early while the other kind lasted, so not through the network's fault. */
  #losses = 0;

  constructor(session: SocketsOwner) {
    this.#session = session;
  }

  /** Call `release` once the socket is of no more use. */
  open(topic: string, token: string | undefined, alone?: boolean): TopicSocket {
    if (alone || !this.#own.size || this.#losses >= MAX_EARLY_LOSSES) {
      const socket = this.#dial(topic, token);
      this.#own.add(socket);
      return socket;
    }
    const openedAt = performance.now();
    this.#openChannel ??= multiplex(this.#dial(MANY_TOPICS), (isLost, isRefused) => {
      const isEarly = isLost && performance.now() - openedAt < SETTLED_AFTER_MS;
      this.#openChannel = undefined;
      this.#losses = isRefused ? MAX_EARLY_LOSSES : isEarly ? this.#losses + 1 : 0;
    });
    return this.#openChannel(JSON.stringify({ topic, token }));
  }

  letGo(socket: TopicSocket): void {
    if (this.#own.delete(socket)) this.#losses = 0;
  }

  #dial(topic: string, token?: string): WebSocket {
    const bearer = btoa(token ?? "")
      .replace(/\+/g, "-")
      .replace(/\//g, "_")
      .replace(/=/g, "");
    const protocols = token ? [SUBPROTOCOL, TOKEN_SUBPROTOCOL + bearer] : [SUBPROTOCOL];
    return new (this.#session.options.WebSocket ?? WebSocket)(
      `ws${this.#session.url.slice(4)}${topicPath(topic)}/socket`,
      protocols,
    );
  }
}
