// The chunks that a stream is read in: from its log, or from the pages that it pushes.
import { fromBase64 } from "../../../src/protocol/base64.ts";
import { MAX_CATCH_UP_BYTES, MAX_CATCH_UP_MESSAGES } from "../../../src/protocol/limits.ts";
import { generationOf, type Offset, positionOf } from "../../../src/protocol/offset.ts";
import { concatBytes, readLog, SEPARATOR, type Topic } from "../../kernel/index.ts";
import type { LivePage, LiveRead } from "../../transport/index.ts";
import type { Chunk, Ending, ReadInput } from "./calls.ts";
import { streamOffset } from "./describe.ts";

export type Facts = Pick<Chunk, "contentType" | "isJson">;

export type ChunkSource = LiveRead<Chunk, Facts>;

/** The length stands in for compaction, which changes a range by shortening it. */
function etagOf(
  generation: string,
  after: Offset,
  next: Offset,
  bytes: number,
  upToDate: boolean,
  closed = false,
): string {
  return `"${generation}:${positionOf(after)}:${positionOf(next)}:${bytes}${closed ? ":c" : upToDate ? ":u" : ""}"`;
}

export function readChunk(topic: Topic, { after, whole, upTo }: ReadInput): Chunk {
  const { contentType, generation, closed = false } = topic.require();
  const { log } = topic;
  const { pages, next } = readLog(topic, { after, limit: upTo === undefined ? undefined : Infinity }, upTo);
  const from = pages[0]?.after ?? next;
  const ending = (end: number, bytes: number): Ending => {
    const upToDate = end === log.tail;
    const etag = etagOf(generation, from, topic.offsetAt(end), bytes, upToDate, upToDate && closed);
    return { next: streamOffset(topic, end), upToDate, closed: upToDate && closed, etag };
  };
  const body = pages[0]?.body ?? new Uint8Array();
  const chunk: Chunk = { contentType, isJson: topic.isJson, body, ...ending(positionOf(next), body.length) };
  if (!whole || chunk.upToDate) return chunk;
  const { end, bytes } = log.extent(positionOf(from), MAX_CATCH_UP_MESSAGES, MAX_CATCH_UP_BYTES);
  return end > positionOf(next) ? { ...chunk, whole: ending(end, bytes) } : chunk;
}

function pushedChunk([page]: LivePage[], after: Offset, facts: Facts): Chunk {
  const { text = "", next = after, more } = page ?? {};
  const pieces = (): Uint8Array[] => text.split(SEPARATOR).map((piece) => fromBase64(piece.slice(1, -1)));
  const body = facts.isJson ? new TextEncoder().encode(text) : concatBytes(pieces());
  const etag = etagOf(generationOf(next), after, next, body.length, !more);
  return { ...facts, body, next, upToDate: !more, closed: false, etag };
}

export function chunkSource(read: ChunkSource["read"]): ChunkSource {
  return {
    wants: "bytes",
    read,
    pushed: { factsOf: ({ contentType, isJson }) => ({ contentType, isJson }), resultOf: pushedChunk },
  };
}
