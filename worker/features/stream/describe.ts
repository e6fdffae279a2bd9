import { formatOffset, type Offset } from "../../../src/protocol/offset.ts";
import { noInput, type Operation } from "../../contract/index.ts";
import type { Topic } from "../../kernel/index.ts";
import { type Description, ON_ONE_LOG, STREAM_ROUTE } from "./calls.ts";

/** Up to the point of a fork, the protocol wants the very offsets that the source gave. */
export function streamOffset(topic: Topic, position: number): Offset {
  const from = topic.meta?.fork?.lineage.find(({ upTo }) => position <= upTo);
  return from ? formatOffset(from.generation, position) : topic.offsetAt(position);
}

export function describe(topic: Topic): Description {
  const { contentType, closed = false, ttl, expiresAt } = topic.require();
  return { contentType, tail: streamOffset(topic, topic.log.tail), closed, ttl, expiresAt };
}

/** Headers for the values that are there. */
export function headersOf(values: Record<string, unknown>): Record<string, string> {
  const present = Object.entries(values).filter(([, value]) => value !== undefined && value !== false);
  return Object.fromEntries(present.map(([name, value]) => [name, `${value}`]));
}

export function describingHeaders({ contentType, tail, closed, ttl, expiresAt }: Description): Record<string, string> {
  return headersOf({
    "content-type": contentType,
    "stream-next-offset": tail,
    "stream-closed": closed,
    "stream-ttl": ttl,
    "stream-expires-at": expiresAt,
  });
}

export const describeStream: Operation<object, Description> = {
  name: "stream.describe",
  right: "subscribe",
  effect: "inspect",
  idempotent: true,
  routes: [`HEAD ${STREAM_ROUTE}`],
  parse: noInput,
  respond: (stream) => new Response(null, { headers: describingHeaders(stream) }),
  partitions: ON_ONE_LOG,
  run: describe,
};
