// Catch-up, long-poll and SSE reads.

import { TidelogError } from "../../src/protocol/errors.ts";
import { LONG_POLL_MS, MAX_SSE_READS, SSE_LIFE_MS } from "../../src/protocol/limits.ts";
import { checkOffset, type Offset } from "../../src/protocol/offset.ts";
import type { RouteRequest } from "../capability.ts";
import { invalid } from "../http/input.ts";
import { longPoll, Watch } from "../socket/watch.ts";
import type { TopicRef } from "../topic/ref.ts";
import type { Chunk } from "./calls.ts";
import { bodyOf, isText, sseEvents } from "./encoding.ts";

const CURSOR_EPOCH = Date.UTC(2024, 9, 9);
const CURSOR_INTERVAL_MS = 20_000;

/** The protocol's guard against a cache answering a poll with itself: always past the cursor that was sent. */
function nextCursor(sent: string | null): string {
  const now = Math.floor((Date.now() - CURSOR_EPOCH) / CURSOR_INTERVAL_MS);
  const theirs = Number(sent);
  return `${Number.isSafeInteger(theirs) && theirs >= now ? theirs + 1 + Math.floor(Math.random() * 180) : now}`;
}

function readChunk(topic: TopicRef, after: Offset | undefined): Promise<Chunk> {
  return topic.call("stream.read", { after }, { idempotent: true });
}

/** Yields a chunk at a time, as the reader takes them, until the stream closes or this response has had its life. */
async function* follow(topic: TopicRef, first: Chunk): AsyncGenerator<Chunk> {
  const deadline = Math.min(Date.now() + SSE_LIFE_MS, topic.caller.expiresAt ?? Infinity);
  let watch: Watch | undefined;
  let chunk = first;
  try {
    yield chunk;
    for (let reads = 0; !chunk.closed && reads < MAX_SSE_READS && Date.now() < deadline; reads++) {
      if (chunk.upToDate) {
        watch ??= await Watch.open(topic);
        if (!(await watch.changed(deadline))) return;
      }
      const before = chunk.next;
      chunk = await readChunk(topic, before);
      if (chunk.next !== before || chunk.closed) yield chunk;
    }
  } catch {
    // The status has been sent. The reader reconnects, and is told then what is wrong.
  } finally {
    watch?.close();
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

export async function readStream({
  topic,
  url,
  request,
  waitUntil,
}: RouteRequest & { topic: TopicRef }): Promise<Response> {
  const params = url.searchParams;
  const [offset, another] = params.getAll("offset");
  const live = params.get("live");
  if (another !== undefined) throw new TidelogError("invalid_offset", "Give one offset");
  if (live !== null && live !== "sse" && live !== "long-poll") throw invalid("live", '"sse" or "long-poll"', live);
  if (live && offset === undefined)
    throw new TidelogError("invalid_offset", 'A live read needs an offset, "-1" or "now"');
  const after = offset === undefined || offset === "-1" ? undefined : offset === "now" ? offset : checkOffset(offset);
  if (live === "sse") return sse(topic, await readChunk(topic, after), nextCursor(params.get("cursor")), waitUntil);

  const chunk = await longPoll<Chunk>(
    topic,
    live ? LONG_POLL_MS : 0,
    (before) => readChunk(topic, before?.next ?? after),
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
