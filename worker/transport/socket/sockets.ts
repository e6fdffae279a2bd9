import { TidelogError, toProblem } from "../../../src/protocol/errors.ts";
import { PING, PONG, type RequestFrame } from "../../../src/protocol/frames.ts";
import { MAX_SOCKETS } from "../../../src/protocol/limits.ts";
import {
  accessRevoked,
  bySubject,
  type CallContext,
  type Caller,
  type GlobalRevocations,
  hasRight,
  isRevokedIn,
  overloaded,
  type Revocation,
  type Signature,
  type TidelogEnv,
  tokenExpired,
  toPublicError,
} from "../../kernel/index.ts";
import { identify } from "../access/identify.ts";
import { type ClaimChange, Claims, checkClaimId } from "../claims.ts";
import { Connection, type ConnectionOwner } from "../connection.ts";
import type { Frames, SocketRequest } from "../endpoint.ts";
import { type Tail, tailFrame } from "../updates.ts";
import { FanOut } from "./fan-out.ts";
import { parseFrame, parseHeader, parseLines } from "./parse-frame.ts";
import { callerOf, refusedUpgrade, upgradeResponse } from "./upgrade.ts";

/** The object that holds the sockets. */
export interface SocketHost {
  ctx: DurableObjectState;
  env: TidelogEnv;
  topic: string;
  /** Its number among the objects that hold this topic's sockets. */
  holder: number;
  frames: Frames;
  revocations: GlobalRevocations;
  /** Refuses a caller who has been revoked on this topic. */
  refuseIfRevoked(caller: Caller): void | Promise<void>;
  call<Input, Result>(
    operation: Signature<Input, Result>,
    input: Input,
    context: CallContext & { connection: Connection },
  ): Promise<Result>;
  claimChanged(change: ClaimChange): void;
  left(connection: Connection): void;
}

/** How long a socket may be on its way from the topic's check of its caller to the object that is to hold it. */
const RECENT_MS = 60_000;

/** The revocations that a socket which is on its way may have passed. */
export function recentRevocations(revocations: readonly Revocation[]): Revocation[] {
  return revocations.filter(({ at }) => at > Date.now() - RECENT_MS);
}

/** What a client is told of its token. With `now` it can tell how far off its own clock is. */
function describe({ subject, expiresAt }: Caller): object {
  const now = Date.now();
  return { expiresIn: expiresAt === undefined ? undefined : expiresAt - now, subject, now };
}

/** An object's hibernatable sockets: accepts them, checks and answers their frames, and fans out to them. */
export class Sockets {
  readonly claims: Claims = new Claims(
    () => this.connections(),
    (change) => this.#host.claimChanged(change),
  );
  readonly fanOut: FanOut = new FanOut(() => this.connections(), this.claims);
  readonly #host: SocketHost;
  readonly #owner: ConnectionOwner;
  #connections: Map<WebSocket, Connection> | undefined;
  #recent: Revocation[] = [];

  constructor(host: SocketHost) {
    this.#host = host;
    this.#owner = { revocations: host.revocations, closed: (connection) => this.#left(connection) };
    host.ctx.setWebSocketAutoResponse(new WebSocketRequestResponsePair(PING, PONG));
  }

  get size(): number {
    return this.#all().size;
  }

  connections(): MapIterator<Connection> {
    return this.#all().values();
  }

  /** The socket counts as one of this object's while `prepare` runs, and is handed over when that is done. */
  async accept(request: Request, prepare?: () => Promise<unknown>): Promise<Response> {
    if (this.size >= MAX_SOCKETS) return refusedUpgrade(overloaded());
    const { 0: client, 1: server } = new WebSocketPair();
    this.#host.ctx.acceptWebSocket(server);
    const connection = new Connection(server, this.#owner, callerOf(request));
    this.#all().set(server, connection);
    try {
      if (prepare) await prepare();
      // The topic has the last word: the revocation may have been deleted since.
      if (isRevokedIn(bySubject(this.#recent), connection.caller)) await this.#host.refuseIfRevoked(connection.caller);
      connection.send(JSON.stringify({ op: "ready", ...describe(connection.caller) }));
    } catch (error) {
      connection.close(toPublicError(error));
    }
    return upgradeResponse(client);
  }

  /** Closes the sockets that these revoke, and any such that are on their way here. */
  revoke(revocations: Revocation[]): void {
    this.#recent = recentRevocations([...this.#recent, ...revocations]);
    const list = bySubject(revocations);
    for (const connection of [...this.connections()]) {
      if (isRevokedIn(list, connection.caller)) connection.close(accessRevoked());
    }
  }

  async receive(socket: WebSocket, text: string | ArrayBuffer): Promise<void> {
    const connection = this.#all().get(socket);
    if (!connection) return;
    connection.checkAccess();
    // Frames that wait here go on in the order in which they came.
    if (connection.accessCheck) await connection.accessCheck;
    if (connection.isClosed) return;
    let ref: RequestFrame["ref"];
    try {
      const frame = parseHeader(text);
      ref = frame.ref;
      if (frame.op !== "auth" && connection.isExpired) return connection.close(tokenExpired());
      const result = await this.#run(connection, frame, parseLines(text as string));
      if (ref !== undefined) connection.send(JSON.stringify({ op: "reply", ref, result }));
    } catch (error) {
      connection.send(
        JSON.stringify({ op: ref === undefined ? "error" : "reply", ref, error: toProblem(toPublicError(error)) }),
      );
    }
  }

  async closed(socket: WebSocket): Promise<void> {
    // If this close is what woke the object, the socket is not among those that the platform lists.
    const connection =
      this.#all().get(socket) ?? (Connection.canResume(socket) ? new Connection(socket, this.#owner) : undefined);
    // Its last frames come first.
    if (connection?.accessCheck) await connection.accessCheck;
    connection?.close();
  }

  #run(connection: Connection, frame: RequestFrame, lines: string[]): unknown {
    // First the `SOCKET_OPS`.
    if (frame.op === "auth") return this.#renew(connection, frame.token);
    if (frame.op === "unlisten") return connection.update({ listening: connection.watches ? "tails" : undefined });
    if (frame.op === "release") return this.claims.end(connection, checkClaimId(frame.id));
    if (frame.op === "credit")
      return connection.credit(frame.nonce) && connection.listening ? this.#catchUp(connection) : undefined;
    const { frames, env, topic, holder } = this.#host;
    const context = { caller: connection.caller, lines, connection, writer: connection.id };
    const [endpoint, input] = parseFrame(frames, frame, topic, context);
    if (endpoint.onSocket) {
      const call: SocketRequest["call"] = (other, given) => this.#host.call(other, given, { ...context, lines: [] });
      return endpoint.onSocket({ env, topic, connection, claims: this.claims, holder, call }, input);
    }
    const result = this.#host.call(endpoint, input, context);
    return endpoint.effect === "wait" ? result.finally(connection.closeAtExpiry()) : result;
  }

  /** A reader that is owed the tail and cannot be told it would wait for ever, so it is made to connect again. */
  async #catchUp(connection: Connection): Promise<void> {
    try {
      const { listening } = connection;
      const frame = { op: "listen", tails: listening !== "pages", bytes: listening === "bytes" };
      const tail = await this.#run(connection, frame, []);
      connection.offer(tailFrame(tail as Tail));
    } catch (error) {
      connection.close(toPublicError(error));
    }
  }

  async #renew(connection: Connection, token: unknown): Promise<unknown> {
    if (typeof token !== "string") throw new TidelogError("invalid_frame", 'An auth frame needs a "token"');
    const caller = await identify(this.#host.env, this.#host.topic, token, new Headers());
    if (caller.subject !== connection.caller.subject) {
      throw new TidelogError("forbidden", "A socket keeps its subject: open another socket for another user");
    }
    await this.#host.revocations.confirm(caller);
    // A token that is no older than the socket's own cannot have been revoked without it.
    if ((caller.issuedAt ?? 0) < (connection.caller.issuedAt ?? 0)) await this.#host.refuseIfRevoked(caller);
    const lost = connection.caller.rights.find((right) => !hasRight(caller, right));
    connection.update({ caller: { ...caller, renews: true } });
    // Whatever the socket had begun under the lost right must end, and a new socket starts clean.
    if (lost) connection.close(new TidelogError("unavailable", `The new token lacks "${lost}": connect again with it`));
    return describe(caller);
  }

  #left(connection: Connection): void {
    this.#connections?.delete(connection.socket);
    this.claims.release(connection, () => true);
    this.#host.left(connection);
  }

  #all(): Map<WebSocket, Connection> {
    if (!this.#connections) {
      this.#connections = new Map();
      for (const socket of this.#host.ctx.getWebSockets()) {
        if (socket.readyState !== WebSocket.OPEN) continue;
        if (Connection.canResume(socket)) this.#connections.set(socket, new Connection(socket, this.#owner));
        else socket.close(1012, "The server was updated");
      }
    }
    return this.#connections;
  }
}
