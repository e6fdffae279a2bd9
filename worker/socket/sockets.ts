import { TidelogError, toProblem } from "../../src/protocol/errors.ts";
import { PING, PONG, type RequestFrame } from "../../src/protocol/frames.ts";
import { MAX_SOCKETS } from "../../src/protocol/limits.ts";
import type { Offset } from "../../src/protocol/offset.ts";
import type { Right } from "../../src/protocol/token.ts";
import { type Caller, demandRight, hasRight, tokenExpired } from "../auth/caller.ts";
import { identify } from "../auth/identify.ts";
import type { CallContext } from "../capability.ts";
import { overloaded, toPublicError } from "../http/problem.ts";
import type { TidelogEnv } from "../options.ts";
import { parseHeader, parseLines, unknownOp } from "./parse-frame.ts";
import { Peer } from "./peer.ts";
import { callerOf, refusedUpgrade, upgradeResponse } from "./upgrade.ts";

/** The object that holds the sockets. */
export interface SocketHost {
  ctx: DurableObjectState;
  env: TidelogEnv;
  topic: string;
  frames: ReadonlyMap<string, Right>;
  /** Runs a frame whose right has been checked. */
  call(op: string, input: RequestFrame, context: CallContext): unknown;
  tail(): { tail: Offset; closed?: true };
  left(peer: Peer): void;
}

function lifeOf({ expiresAt }: Caller): { expiresIn?: number } {
  return expiresAt === undefined ? {} : { expiresIn: expiresAt - Date.now() };
}

/** An object's hibernatable sockets: accepts them, checks and answers their frames, and fans out to them. */
export class Sockets {
  readonly #host: SocketHost;
  #peers: Map<WebSocket, Peer> | undefined;

  constructor(host: SocketHost) {
    this.#host = host;
    host.ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
  }

  get size(): number {
    return this.#all().size;
  }

  peers(): IterableIterator<Peer> {
    return this.#all().values();
  }

  accept(request: Request): Response {
    if (this.size >= MAX_SOCKETS) return refusedUpgrade(overloaded());
    const { 0: client, 1: server } = new WebSocketPair();
    this.#host.ctx.acceptWebSocket(server);
    const peer = new Peer(server, this.#left, callerOf(request));
    this.#all().set(server, peer);
    peer.send(JSON.stringify({ op: "ready", ...lifeOf(peer.caller) }));
    return upgradeResponse(client);
  }

  async receive(socket: WebSocket, text: string | ArrayBuffer): Promise<void> {
    const peer = this.#all().get(socket);
    if (!peer) return;
    let ref: RequestFrame["ref"];
    try {
      const frame = parseHeader(text);
      ref = frame.ref;
      if (frame.op !== "auth" && peer.isExpired) return peer.close(tokenExpired());
      const result = await this.#run(peer, frame, parseLines(text as string));
      if (ref !== undefined) peer.send(JSON.stringify({ op: "reply", ref, result }));
    } catch (error) {
      peer.send(
        JSON.stringify({ op: ref === undefined ? "error" : "reply", ref, error: toProblem(toPublicError(error)) }),
      );
    }
  }

  closed(socket: WebSocket): void {
    // If this close is what woke the object, the socket is not among those that the platform lists.
    const peer = this.#all().get(socket) ?? (Peer.canResume(socket) ? new Peer(socket, this.#left) : undefined);
    peer?.close();
  }

  /** Passes a `page` frame to the listening sockets. It is built once, and only if someone wants it. */
  broadcast(page: () => string): void {
    let pageFrame: string | undefined;
    let tailFrame: string | undefined;
    for (const peer of this.peers()) {
      if (peer.listening === "pages") {
        pageFrame ??= page();
        peer.offer(pageFrame);
      } else if (peer.listening) {
        tailFrame ??= this.#tailFrame();
        peer.offer(tailFrame);
      }
    }
  }

  /** Tells the listening sockets where the topic ends, after a change that no page describes. */
  announce(): void {
    const frame = this.#tailFrame();
    for (const peer of this.peers()) if (peer.listening) peer.offer(frame);
  }

  #tailFrame(): string {
    return JSON.stringify({ op: "tail", ...this.#host.tail() });
  }

  #run(peer: Peer, frame: RequestFrame, lines: string[]): unknown {
    // These three are about the socket itself, and need no right.
    if (frame.op === "auth") return this.#renew(peer, frame.token);
    if (frame.op === "unlisten") return peer.update({ listening: undefined });
    if (frame.op === "credit")
      return peer.credit(frame.nonce) && peer.listening ? peer.offer(this.#tailFrame()) : undefined;
    const right = this.#host.frames.get(frame.op);
    if (!right) throw unknownOp(frame.op);
    demandRight(peer.caller, right, this.#host.topic);
    return this.#host.call(frame.op, frame, { caller: peer.caller, lines, peer });
  }

  async #renew(peer: Peer, token: unknown): Promise<unknown> {
    if (typeof token !== "string") throw new TidelogError("invalid_frame", 'An auth frame needs a "token"');
    const caller = await identify(this.#host.env, this.#host.topic, token, new Headers());
    if (caller.subject !== peer.caller.subject) {
      throw new TidelogError("forbidden", "A socket keeps its subject: open another socket for another user");
    }
    const lost = peer.caller.rights.find((right) => !hasRight(caller, right));
    peer.update({ caller });
    // Whatever the socket had begun under the lost right must end, and a new socket starts clean.
    if (lost) peer.close(new TidelogError("unavailable", `The new token lacks "${lost}": connect again with it`));
    return lifeOf(caller);
  }

  readonly #left = (peer: Peer): void => {
    this.#peers?.delete(peer.socket);
    this.#host.left(peer);
  };

  #all(): Map<WebSocket, Peer> {
    if (!this.#peers) {
      this.#peers = new Map();
      for (const socket of this.#host.ctx.getWebSockets()) {
        if (socket.readyState !== WebSocket.OPEN) continue;
        if (Peer.canResume(socket)) this.#peers.set(socket, new Peer(socket, this.#left));
        else socket.close(1012, "The server was updated");
      }
    }
    return this.#peers;
  }
}
