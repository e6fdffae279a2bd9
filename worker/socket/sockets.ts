import { TidelogError, toProblem } from "../../src/protocol/errors.ts";
import { PING, PONG, type RequestFrame } from "../../src/protocol/frames.ts";
import { MAX_SOCKETS } from "../../src/protocol/limits.ts";
import type { Right } from "../../src/protocol/token.ts";
import { type Caller, demandRight, hasRight, tokenExpired } from "../auth/caller.ts";
import { identify } from "../auth/identify.ts";
import type { CallContext } from "../capability.ts";
import { overloaded, toPublicError } from "../http/problem.ts";
import { CLAIM_RIGHTS, checkId, isShared, parseClaim } from "../live/claim.ts";
import { type ClaimChange, Claims, keyOf } from "../live/claims.ts";
import type { TidelogEnv } from "../options.ts";
import type { Report } from "../relay/exchange.ts";
import { FanOut } from "./fan-out.ts";
import { type News, type Tail, tailFrame } from "./news.ts";
import { parseHeader, parseLines, unknownOp } from "./parse-frame.ts";
import { Peer } from "./peer.ts";
import { callerOf, refusedUpgrade, upgradeResponse } from "./upgrade.ts";

/** The object that holds the sockets. */
export interface SocketHost {
  ctx: DurableObjectState;
  env: TidelogEnv;
  topic: string;
  /** Its number among the objects that hold this topic's sockets. */
  hub: number;
  frames: ReadonlyMap<string, Right>;
  /** Runs one of the topic's calls. A frame's right has been checked. */
  call(op: string, input: object, context: Required<CallContext>): unknown;
  announce?(): void;
  claimChanged(change: ClaimChange): void;
  left(peer: Peer): void;
}

function lifeOf({ expiresAt }: Caller): { expiresIn?: number } {
  return expiresAt === undefined ? {} : { expiresIn: expiresAt - Date.now() };
}

/** An object's hibernatable sockets: accepts them, checks and answers their frames, and fans out to them. */
export class Sockets {
  readonly claims: Claims = new Claims(
    () => this.peers(),
    (change) => this.#host.claimChanged(change),
  );
  readonly fanOut: FanOut = new FanOut(() => this.peers(), this.claims);
  readonly #host: SocketHost;
  #peers: Map<WebSocket, Peer> | undefined;

  constructor(host: SocketHost) {
    this.#host = host;
    host.ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
  }

  get size(): number {
    return this.#all().size;
  }

  peers(): MapIterator<Peer> {
    return this.#all().values();
  }

  /** The socket counts as one of this object's while `prepare` runs, and is handed over when that is done. */
  async accept(request: Request, prepare?: () => Promise<unknown>): Promise<Response> {
    if (this.size >= MAX_SOCKETS) return refusedUpgrade(overloaded());
    const { 0: client, 1: server } = new WebSocketPair();
    this.#host.ctx.acceptWebSocket(server);
    const peer = new Peer(server, this.#left, callerOf(request));
    this.#all().set(server, peer);
    try {
      if (prepare) await prepare();
      peer.send(JSON.stringify({ op: "ready", ...lifeOf(peer.caller) }));
    } catch (error) {
      peer.close(toPublicError(error));
    }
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

  /** Tells all the topic's listening sockets where it ends, after a change that no page describes. */
  announce(): void {
    this.#host.announce?.();
  }

  /** Passes on news from another object, and says whether there is anyone here to want more. */
  exchange(news: News): Report {
    this.fanOut.deliver(news);
    return { sockets: this.size, isListening: this.peers().some((peer) => peer.listening) };
  }

  #run(peer: Peer, frame: RequestFrame, lines: string[]): unknown {
    // First the `SOCKET_OPS`.
    if (frame.op === "auth") return this.#renew(peer, frame.token);
    if (frame.op === "unlisten") return peer.update({ listening: undefined });
    if (frame.op === "release") return this.#release(peer, checkId(frame.id));
    if (frame.op === "credit") return peer.credit(frame.nonce) && peer.listening ? this.#catchUp(peer) : undefined;
    const right = this.#host.frames.get(frame.op);
    if (!right) throw unknownOp(frame.op);
    demandRight(peer.caller, right, this.#host.topic);
    if (frame.op === "listen") return this.#listen(peer, frame.tails ? "tails" : "pages");
    if (Object.hasOwn(CLAIM_RIGHTS, frame.op)) return this.#claim(peer, frame, lines);
    return this.#call(peer, frame.op, frame, lines);
  }

  #call(peer: Peer, op: string, input: object, lines: string[] = []): unknown {
    return this.#host.call(op, input, { caller: peer.caller, lines, peer });
  }

  #tail(peer: Peer): unknown {
    return this.#call(peer, "tail", { hub: this.#host.hub, tails: peer.listening === "tails" });
  }

  /** It listens before the tail is asked for, so that no page can fall between the two. */
  async #listen(peer: Peer, listening: "pages" | "tails"): Promise<unknown> {
    const before = peer.listening;
    peer.update({ listening });
    try {
      return await this.#tail(peer);
    } catch (error) {
      peer.update({ listening: before });
      throw error;
    }
  }

  /** A reader that is owed the tail and cannot be told it would wait for ever, so it is made to connect again. */
  async #catchUp(peer: Peer): Promise<void> {
    try {
      peer.offer(tailFrame((await this.#tail(peer)) as Tail));
    } catch (error) {
      peer.close(toPublicError(error));
    }
  }

  async #claim(peer: Peer, frame: RequestFrame, lines: string[]): Promise<unknown> {
    const claim = parseClaim(frame, lines);
    const [op, id] = claim;
    if (this.claims.set(peer, claim) && isShared(op)) {
      try {
        await this.#call(peer, "claims.confirm", { hub: this.#host.hub, key: keyOf(peer, id) });
      } catch (error) {
        this.#release(peer, id);
        throw error;
      }
    }
    return op === "presence.watch" ? this.#call(peer, "presence.version", {}) : undefined;
  }

  #release(peer: Peer, id: string): void {
    this.claims.release(peer, (claim) => claim[1] === id);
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
    this.claims.release(peer, () => true);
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
