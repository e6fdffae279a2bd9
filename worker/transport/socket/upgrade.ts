import type { TidelogError } from "../../../src/protocol/errors.ts";
import { SUBPROTOCOL } from "../../../src/protocol/frames.ts";
import type { Caller } from "../../kernel/index.ts";
import { refuseSocket } from "../connection.ts";

/** The Worker's request to an object for a socket. It is built anew, so nothing in it comes from the client. */
export function socketRequest(caller: Caller): Request {
  const headers = { upgrade: "websocket", "tidelog-caller": encodeURIComponent(JSON.stringify(caller)) };
  return new Request("https://topic/socket", { headers });
}

export function callerOf(request: Request): Caller {
  return JSON.parse(decodeURIComponent(request.headers.get("tidelog-caller") ?? ""));
}

/** A topic's answer to a request for a socket that a relay is to hold. Passing it on would keep the topic awake. */
export function placedOn(relay: number): Response {
  return new Response(null, { status: 204, headers: { "tidelog-relay": `${relay}` } });
}

export function placeOf(response: Response): number | undefined {
  return Number(response.headers.get("tidelog-relay")) || undefined;
}

export function upgradeResponse(webSocket: WebSocket): Response {
  return new Response(null, { status: 101, webSocket, headers: { "sec-websocket-protocol": SUBPROTOCOL } });
}

/** A browser cannot see why an upgrade failed, so a refusal is a socket that says why and closes. */
export function refusedUpgrade(error: TidelogError): Response {
  const { 0: client, 1: server } = new WebSocketPair();
  server.accept();
  refuseSocket(server, error);
  return upgradeResponse(client);
}
