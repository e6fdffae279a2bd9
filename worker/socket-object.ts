import { DurableObject } from "cloudflare:workers";
import type { TidelogEnv } from "./kernel/index.ts";
import { FIRST_DEPTH } from "./scale/call-budget.ts";
import type { Dispatch, HolderReport } from "./scale/relays/exchange.ts";
import type { Origin } from "./scale/rpc.ts";
import type { Sockets } from "./transport/index.ts";

/** An object that holds sockets: a topic's own, or one of its relays. */
export abstract class SocketObject extends DurableObject<TidelogEnv> {
  /** @internal */
  protected abstract readonly sockets: Sockets;
  /** @internal */
  protected abstract readonly origin: Origin;

  /** @internal */
  override webSocketMessage(socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    this.origin.budget.arrived(FIRST_DEPTH);
    return this.sockets.receive(socket, message);
  }

  /** @internal */
  override webSocketClose(socket: WebSocket): Promise<void> {
    this.origin.budget.arrived(FIRST_DEPTH);
    return this.sockets.closed(socket);
  }

  /** @internal */
  override webSocketError(socket: WebSocket): Promise<void> {
    return this.webSocketClose(socket);
  }

  /** @internal Passes on updates from another object, and says whether there is anyone here to want more. */
  protected deliver({ news, revocations, depth = FIRST_DEPTH + 1 }: Dispatch): HolderReport {
    const { sockets } = this;
    this.origin.budget.arrived(depth);
    if (revocations) sockets.revoke(revocations);
    sockets.fanOut.deliver(news);
    const isListening = sockets.connections().some(({ listening }) => listening);
    return { sockets: sockets.size, isListening, ...(revocations && { hasRevoked: true }) };
  }
}
