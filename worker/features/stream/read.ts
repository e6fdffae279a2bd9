// Catch-up, long-poll and SSE reads.

import { TidelogError } from "../../../src/protocol/errors.ts";
import { LONG_POLL_MS, MAX_SSE_READS, SSE_LIFE_MS } from "../../../src/protocol/limits.ts";
import { checkOffset, type Offset, positionOf } from "../../../src/protocol/offset.ts";
import type { Operation } from "../../contract/index.ts";
import { invalid, readLog, type Topic, Wait } from "../../kernel/index.ts";
import { longPoll, type RouteRequest, type TopicRef, type TopicRequest, watch } from "../../transport/index.ts";
import type { Chunk } from "./calls.ts";
import { ON_ONE_LOG, STREAM_ROUTE } from "./calls.ts";
import { streamOffset } from "./describe.ts";
import { bodyOf, isText, sseEvents } from "./encoding.ts";

const CURSOR_EPOCH = Date.UTC(2024, 9, 9);
const CURSOR_INTERVAL_MS = 20_000;

/** The protocol's guard against a cache answering a poll with itself: always past the cursor that was sent. */
function nextCursor(sent: string | null): string {
  const now = Math.floor((Date.now() - CURSOR_EPOCH) / CURSOR_INTERVAL_MS);
  const theirs = Number(sent);
  return `${Number.isSafeInteger(theirs) && theirs >= now ? theirs + 1 + Math.floor(Math.random() * 180) : now}`;
}

function readChunk(topic: Topic, { after }: { after?: Offset }): Chunk {
  const { contentType, generation } = topic.require();
  const { pages, next, upToDate, closed = false } = readLog(topic, { after });
  const range = `${positionOf(pages[0]?.after ?? next)}:${positionOf(next)}`;
  const body = pages[0]?.body ?? new Uint8Array();
  // The length stands in for compaction, which changes a range by shortening it.
  const etag = `"${generation}:${range}:${body.length}${closed ? ":c" : upToDate ? ":u" : ""}"`;
  return {
    contentType,
    isJson: topic.isJson,
    body,
    next: streamOffset(topic, positionOf(next)),
    upToDate,
    closed,
    etag,
  };
}

/** Yields a chunk at a time, as the reader takes them, until the stream closes or this response has had its life. */
async function* follow(topic: TopicRef, first: Chunk): AsyncGenerator<Chunk> {
  let stop: (() => void) | undefined;
  let chunk = first;
  try {
    const wait = new Wait(topic.caller, SSE_LIFE_MS);
    yield chunk;
    for (let reads = 0; !chunk.closed && reads < MAX_SSE_READS && !wait.isOver; reads++) {
      if (chunk.upToDate) {
        stop ??= await watch(topic, wait);
        await wait.next();
        if (wait.isOver) return;
      }
      const before = chunk.next;
      chunk = await topic.call(readStream, { after: before });
      if (chunk.next !== before || chunk.closed) yield chunk;
    }
  } catch {
    // The status has been sent. The reader reconnects, and is told then what is wrong.
  } finally {
    stop?.();
  }
}

function sse(topic: TopicRef, first: Chunk, cursor: string, waitUntil: RouteRequest["waitUntil"]): Response {
  const { readable, writable } = new IdentityTransformStream();
  const writer = writable.getWriter();
  const decoder = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });
  const pump = async (): Promise<void> => {
    for await (const chunk of follow(topic, first))
      await writer.write(new TextEncoder().encode(sseEvents(chunk, cursor, decoder)));
    await writer.close();
  };
  // A write fails only when the reader has gone.
  waitUntil(pump().catch(() => {}));
  const headers = new Headers({
    "content-type": "text/event-stream",
    "cache-control": "private, no-cache, no-transform",
  });
  if (!isText(first)) headers.set("stream-sse-data-encoding", "base64");
  return new Response(readable, { headers });
}

async function serveRead({ topic, url, request, waitUntil }: TopicRequest): Promise<Response> {
  const params = url.searchParams;
  const [offset, another] = params.getAll("offset");
  const live = params.get("live");
  if (another !== undefined) throw new TidelogError("invalid_offset", "Give one offset");
  if (live !== null && live !== "sse" && live !== "long-poll") throw invalid("live", '"sse" or "long-poll"', live);
  if (live && offset === undefined)
    throw new TidelogError("invalid_offset", 'A live read needs an offset, "-1" or "now"');
  const after = offset === undefined || offset === "-1" ? undefined : offset === "now" ? offset : checkOffset(offset);
  if (live === "sse")
    return sse(topic, await topic.call(readStream, { after }), nextCursor(params.get("cursor")), waitUntil);

  const chunk = await longPoll<Chunk>(
    topic,
    live ? LONG_POLL_MS : 0,
    (before) => topic.call(readStream, { after: before?.next ?? after }),
    ({ body, closed, upToDate }) => body.length > 0 || closed || !upToDate,
  );
  const headers = new Headers({ "stream-next-offset": chunk.next });
  if (chunk.upToDate) headers.set("stream-up-to-date", "true");
  if (chunk.closed) headers.set("stream-closed", "true");
  else if (live) headers.set("stream-cursor", nextCursor(params.get("cursor")));
  if (live && chunk.body.length === 0 && chunk.upToDate) return new Response(null, { status: 204, headers });
  headers.set("content-type", chunk.contentType);
  if (offset !== "now") {
    headers.set("etag", chunk.etag);
    // A range can be trimmed, compacted or deleted, and a token can expire, so a cache must always ask.
    headers.set("cache-control", "private, no-cache");
    const held = request.headers
      .get("if-none-match")
      ?.split(",")
      .map((tag) => tag.trim().replace(/^W\//, ""));
    if (held?.includes(chunk.etag)) return new Response(null, { status: 304, headers });
  }
  return new Response(bodyOf(chunk), { headers });
}

export const readStream: Operation<{ after?: Offset }, Chunk> = {
  name: "stream.read",
  right: "subscribe",
  effect: "wait",
  idempotent: true,
  routes: [`GET ${STREAM_ROUTE}`],
  serve: serveRead,
  partitions: ON_ONE_LOG,
  run: readChunk,
};
