import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { type RequestFrame, SUBPROTOCOL } from "../../src/protocol/frames.ts";
import { MAX_FRAME_BYTES } from "../../src/protocol/limits.ts";
import type { Right } from "../../src/protocol/token.ts";
import { demandRight } from "../auth/caller.ts";
import { subprotocolsOf } from "../auth/identify.ts";
import type { Capability, Part, RouteRequest } from "../capability.ts";
import { readText } from "../http/body.ts";
import { toPublicError } from "../http/problem.ts";
import type { Row } from "../log/row.ts";
import type { TopicCore } from "../topic/core.ts";
import type { TopicRef } from "../topic/ref.ts";
import type { LivePage, Tail } from "./news.ts";
import { needsSocket, parseHeader, parseLines, SOCKET_OPS, unknownOp } from "./parse-frame.ts";
import { refusedUpgrade } from "./upgrade.ts";

function part(core: TopicCore): Part {
  const { partition, relays } = core;
  const pageOf = ({ first, last, text }: Row, at: number, rows: Row[]): LivePage => ({
    after: core.offsetAt(first - 1),
    next: core.offsetAt(last),
    text,
    ...(at < rows.length - 1 && { more: true }),
    ...(partition !== undefined && { partition, partitions: core.partitions }),
  });
  function tail({ tails, hub }: { tails?: unknown; hub?: number }): Tail {
    if (!tails) core.requireJson();
    if (hub !== undefined && partition !== undefined) relays.add(hub);
    return { tail: core.tail, closed: core.meta?.closed };
  }
  return {
    // The object that holds a socket takes its `listen`, and asks for `tail`. Over HTTP there is only the answer.
    calls: { tail, listen: ({ tails }: RequestFrame) => tail({ tails }) },
    committed: (rows) => relays.tell(core.isJson ? { pages: rows.map(pageOf) } : { tail: relays.tail }),
  };
}

/** The topic, for a caller who has at least one right on it. */
async function openWithAnyRight({ open, params }: RouteRequest): Promise<TopicRef> {
  const topic = await open(params.topic ?? "");
  if (topic.caller.rights.length > 0) return topic;
  throw new TidelogError("forbidden", `The token grants nothing on ${quote(topic.name)}`);
}

async function upgrade(given: RouteRequest): Promise<Response> {
  const { headers } = given.request;
  if (headers.get("upgrade")?.toLowerCase() !== "websocket" || !subprotocolsOf(headers).includes(SUBPROTOCOL)) {
    await openWithAnyRight(given);
    throw new TidelogError("invalid_argument", `Open this as a WebSocket, with the subprotocol "${SUBPROTOCOL}"`);
  }
  try {
    return await (await openWithAnyRight(given)).socket();
  } catch (error) {
    return refusedUpgrade(toPublicError(error));
  }
}

/** The socket, and the same frames over plain HTTP. `rightOf` looks an op up in the access table. */
export function socket(rightOf: (op: string) => Right | undefined): Capability {
  async function postFrame(given: RouteRequest): Promise<Response> {
    const topic = await openWithAnyRight(given);
    const text = await readText(given.request, MAX_FRAME_BYTES);
    const frame = parseHeader(text);
    if (SOCKET_OPS.includes(frame.op)) needsSocket(frame);
    const right = rightOf(frame.op);
    if (!right) throw unknownOp(frame.op);
    demandRight(topic.caller, right, topic.name);
    const result = await topic.call(frame.op, frame, { lines: parseLines(text), idempotent: frame.op === "publish" });
    return Response.json(result ?? {});
  }
  return {
    part,
    frames: { listen: "subscribe" },
    routes: [
      { method: "GET", path: "/v1/topics/:topic/socket", right: "by frame", handle: upgrade },
      { method: "POST", path: "/v1/topics/:topic/frames", right: "by frame", handle: postFrame },
    ],
  };
}
