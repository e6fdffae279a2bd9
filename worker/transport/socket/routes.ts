import { MANY_TOPICS } from "../../../src/protocol/channels.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { SUBPROTOCOL } from "../../../src/protocol/frames.ts";
import { MAX_FRAME_BYTES } from "../../../src/protocol/limits.ts";
import { toPublicError } from "../../kernel/index.ts";
import { subprotocolsOf } from "../access/identify.ts";
import type { Frames, Route, RouteRequest, TopicRef } from "../endpoint.ts";
import { readText } from "../http/body.ts";
import { multiplexedUpgrade } from "./multiplexer.ts";
import { needsSocket, parseFrame, parseHeader, parseLines, SOCKET_OPS } from "./parse-frame.ts";
import { refusedUpgrade } from "./upgrade.ts";

/** The topic, for a caller who has at least one right on it. */
async function openWithAnyRight(
  { open, params }: RouteRequest,
  name = params.topic ?? "",
  token?: string,
): Promise<TopicRef> {
  const topic = await open(name, undefined, token);
  if (topic.caller.rights.length > 0) return topic;
  throw new TidelogError("forbidden", `The token grants nothing on ${quote(topic.name)}`);
}

/** The socket itself needs no right: each of its channels is checked. */
function multiplex(given: RouteRequest): Response {
  if (given.env.TIDELOG_MULTIPLEX === "off") {
    throw new TidelogError("not_enabled", "TIDELOG_MULTIPLEX is off: open a socket for each topic");
  }
  return multiplexedUpgrade((topic, token) => openWithAnyRight(given, topic, token));
}

async function upgrade(given: RouteRequest): Promise<Response> {
  const { headers } = given.request;
  if (headers.get("upgrade")?.toLowerCase() !== "websocket" || !subprotocolsOf(headers).includes(SUBPROTOCOL)) {
    await openWithAnyRight(given);
    throw new TidelogError("invalid_argument", `Open this as a WebSocket, with the subprotocol "${SUBPROTOCOL}"`);
  }
  try {
    if (given.params.topic === MANY_TOPICS) return multiplex(given);
    return await (await openWithAnyRight(given)).socket();
  } catch (error) {
    return refusedUpgrade(toPublicError(error));
  }
}

/** The socket, and the same frames over plain HTTP. */
export function socketRoutes(frames: Frames): Route[] {
  async function postFrame(given: RouteRequest): Promise<Response> {
    const topic = await openWithAnyRight(given);
    const text = await readText(given.request, MAX_FRAME_BYTES);
    const frame = parseHeader(text);
    if (SOCKET_OPS.includes(frame.op)) needsSocket(frame.op);
    const lines = parseLines(text);
    const [endpoint, input] = parseFrame(frames, frame, topic.name, { caller: topic.caller, lines });
    return Response.json((await topic.call(endpoint, input, { lines })) ?? {});
  }
  return [
    { method: "GET", path: "/v1/topics/:topic/socket", right: "by frame", handle: upgrade },
    { method: "POST", path: "/v1/topics/:topic/frames", right: "by frame", handle: postFrame },
  ];
}
