import { CLOSE, DECLINE, FRAME, MESSAGE_HEAD, OPEN, PROBE } from "../../../src/protocol/channels.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import {
  MAX_CHANNEL_REQUESTS,
  MAX_CHANNELS,
  MAX_CHANNELS_ADMITTED,
  MAX_MULTIPLEX_CHARS,
  MAX_TOKEN_CHARS,
} from "../../../src/protocol/limits.ts";
import { toPublicError } from "../../kernel/index.ts";
import { errorFrame, hangUp, refuseSocket } from "../connection.ts";
import type { TopicRef } from "../endpoint.ts";
import { FairSender } from "./fair-sender.ts";
import { upgradeResponse } from "./upgrade.ts";

/** Checks a caller's access to a topic, as for a socket to that topic alone. */
type Admit = (topic: string, token: string | undefined) => Promise<TopicRef>;

interface ChannelRequest {
  topic: string;
  token?: string;
}

interface Channel extends ChannelRequest {
  number: number;
  /** To the topic's object or to one of its relays, once that has answered. */
  socket?: WebSocket;
}

/** The close code "Service Restart". */
const CLOSE_RESTART = 1012;

function malformed(why: string): TidelogError {
  return new TidelogError("invalid_frame", `A message on a multiplexed socket ${why}`);
}

function parseRequest(text: string): ChannelRequest {
  if (text.length > 2 * MAX_TOKEN_CHARS)
    throw malformed(`opens a channel with ${2 * MAX_TOKEN_CHARS} characters at most`);
  try {
    const given: unknown = JSON.parse(text);
    if (isRecord(given) && typeof given.topic === "string" && typeof (given.token ?? "") === "string") {
      return { topic: given.topic, token: (given.token as string) || undefined };
    }
  } catch {}
  throw malformed('opens a channel with {"topic":"…","token":"…"}');
}

/**
 * One client's socket to many topics, which lives in the Worker's request. For each channel it holds an ordinary
 * socket to the topic, and passes frames on unread. So a topic hibernates, checks access and limits what it sends just
 * as it does for a client's own socket.
 */
class Multiplexer {
  readonly #client: WebSocket;
  readonly #admit: Admit;
  readonly #channels = new Map<number, Channel>();
  readonly #sender = new FairSender((message) => this.#send(message));
  /** For each topic, the end of its latest attempt to connect. */
  readonly #connecting = new Map<string, Promise<void>>();
  /** Topics to which the request's headers, with no token, have given access. */
  readonly #admittedByHeaders = new Set<string>();
  /** Topics that have sent more than this socket could hold. */
  readonly #tooBusy = new Set<string>();
  #lastNumber = 0;
  #requests = 0;
  #admitted = 0;
  #isOver = false;

  constructor(client: WebSocket, admit: Admit) {
    this.#client = client;
    this.#admit = admit;
  }

  receive(message: unknown): void {
    if (this.#isOver) return;
    try {
      if (typeof message !== "string") throw malformed("must be text, not binary");
      const [head, digits, mark] = MESSAGE_HEAD.exec(message) as RegExpExecArray;
      const number = Number(digits);
      if (!digits || !Number.isSafeInteger(number)) throw malformed(`starts with a number, not ${quote(message)}`);
      const text = message.slice(head.length);
      if (mark === FRAME) this.#forward(number, text);
      else if (mark === OPEN) this.#open(number, parseRequest(text));
      else if (mark === PROBE) this.#sender.confirm(message);
      else if (mark !== CLOSE) throw malformed(`has no mark ${quote(mark)}`);
      else {
        this.#sender.drop(number);
        this.#remove(number);
      }
    } catch (error) {
      refuseSocket(this.#client, toPublicError(error));
      this.end();
    }
  }

  /** Closes every socket. A client that is still there connects again, to a request with new headers and new limits. */
  end(code?: number): void {
    this.#isOver = true;
    for (const number of this.#channels.keys()) this.#remove(number);
    hangUp(this.#client, code);
  }

  #open(number: number, request: ChannelRequest): void {
    if (number <= this.#lastNumber) throw malformed("gives each new channel a higher number than the last, from 1");
    this.#lastNumber = number;
    if (++this.#requests > MAX_CHANNEL_REQUESTS) this.end(CLOSE_RESTART);
    else if (this.#channels.size >= MAX_CHANNELS || this.#tooBusy.has(request.topic)) this.#send(number + DECLINE);
    else {
      const channel: Channel = { ...request, number };
      this.#channels.set(number, channel);
      this.#send(number + OPEN);
      void this.#connectInTurn(channel);
    }
  }

  /**
   * The platform lets a request wait for six answers at a time, so a slow topic gets one of those places however often
   * its client tries. To abort the earlier call instead would leave its socket open in the object.
   */
  async #connectInTurn(channel: Channel): Promise<void> {
    const { number, topic } = channel;
    const turn = Promise.resolve(this.#connecting.get(topic))
      .then(() => (this.#channels.has(number) ? this.#connect(channel) : undefined))
      .catch((error: unknown) => {
        if (this.#channels.has(number)) this.#refuse(channel, toPublicError(error));
      });
    this.#connecting.set(topic, turn);
    await turn;
    if (this.#connecting.get(topic) === turn) this.#connecting.delete(topic);
  }

  async #connect(channel: Channel): Promise<void> {
    const { number, topic, token } = channel;
    const admitted = await this.#admit(topic, token);
    if (!this.#channels.has(number)) return;
    if (++this.#admitted > MAX_CHANNELS_ADMITTED) return this.end(CLOSE_RESTART);
    if (!token) this.#admittedByHeaders.add(topic);
    const socket = (await admitted.socket()).webSocket as WebSocket;
    socket.addEventListener("message", ({ data }) => this.#deliver(number, data as string));
    for (const type of ["close", "error"] as const) socket.addEventListener(type, () => this.#close(number));
    socket.accept();
    if (this.#channels.has(number)) channel.socket = socket;
    else hangUp(socket);
  }

  #refuse({ number, topic, token }: Channel, error: TidelogError): void {
    // The cookies are those of the moment when this socket opened, and the browser may have better ones by now.
    const mayBeStale = !token && ["unauthenticated", "token_expired", "forbidden"].includes(error.code);
    if (mayBeStale && this.#admittedByHeaders.has(topic)) this.end(CLOSE_RESTART);
    // A hook fails like this once the request has used up its subrequests.
    else if (mayBeStale || error.code === "internal") this.#close(number, DECLINE);
    else {
      this.#deliver(number, errorFrame(error));
      this.#close(number);
    }
  }

  /** A frame for a channel that has just ended, or is not yet ready, is lost as one on a dying socket is. */
  #forward(number: number, frame: string): void {
    try {
      this.#channels.get(number)?.socket?.send(frame);
    } catch {
      this.#close(number);
    }
  }

  #deliver(number: number, frame: string): void {
    if (!this.#channels.has(number)) return;
    this.#sender.push(number, number + FRAME + frame);
    while (this.#sender.waiting > MAX_MULTIPLEX_CHARS) {
      const { busiest } = this.#sender;
      const channel = this.#channels.get(busiest);
      if (channel) this.#tooBusy.add(channel.topic);
      this.#sender.drop(busiest);
      this.#remove(busiest);
      this.#send(busiest + CLOSE);
    }
  }

  /** The client is told after the frames that wait for it, of which the last may say why. */
  #close(number: number, mark: string = CLOSE): void {
    if (!this.#channels.has(number)) return;
    this.#remove(number);
    this.#sender.push(number, number + mark);
  }

  #remove(number: number): void {
    hangUp(this.#channels.get(number)?.socket);
    this.#channels.delete(number);
  }

  #send(message: string): void {
    try {
      if (!this.#isOver) this.#client.send(message);
    } catch {
      this.end();
    }
  }
}

export function multiplexedUpgrade(admit: Admit): Response {
  const { 0: client, 1: server } = new WebSocketPair();
  const multiplexer = new Multiplexer(server, admit);
  server.addEventListener("message", ({ data }) => multiplexer.receive(data));
  for (const type of ["close", "error"] as const) server.addEventListener(type, () => multiplexer.end());
  server.accept();
  return upgradeResponse(client);
}
