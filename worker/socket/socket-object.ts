import { DurableObject } from "cloudflare:workers";
import type { TidelogEnv } from "../options.ts";
import type { Sockets } from "./sockets.ts";

/** An object that holds sockets: a topic's own, or one of its relays. */
export abstract class SocketObject extends DurableObject<TidelogEnv> {
  /** @internal */
  protected abstract readonly sockets: Sockets;

  /** @internal */
  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    return this.sockets.receive(socket, message);
  }

  /** @internal */
  override webSocketClose(socket: WebSocket): void {
    this.sockets.closed(socket);
  }

  /** @internal */
  override webSocketError(socket: WebSocket): void {
    this.sockets.closed(socket);
  }
}
