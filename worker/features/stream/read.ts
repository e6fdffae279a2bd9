// Catch-up, long-poll and SSE reads.

import { TidelogError } from "../../../src/protocol/errors.ts";
import { LONG_POLL_MS } from "../../../src/protocol/limits.ts";
import { checkOffset, positionOf } from "../../../src/protocol/offset.ts";
import type { Operation } from "../../contract/index.ts";
import { invalid } from "../../kernel/index.ts";
import { isHeldBy, longPoll, type TopicRequest } from "../../transport/index.ts";
import type { Chunk, ReadInput } from "./calls.ts";
import { ON_ONE_LOG, STREAM_ROUTE } from "./calls.ts";
import { catchUpBody } from "./catch-up.ts";
import { chunkSource, readChunk } from "./chunks.ts";
import { bodyOf } from "./encoding.ts";
import { sse } from "./sse.ts";

const CURSOR_EPOCH = Date.UTC(2024, 9, 9);
const CURSOR_INTERVAL_MS = 20_000;

/** The protocol's guard against a cache answering a poll with itself: always past the cursor that was sent. */
function nextCursor(sent: string | null): string {
  const now = Math.floor((Date.now() - CURSOR_EPOCH) / CURSOR_INTERVAL_MS);
  const theirs = Number(sent);
  return `${Number.isSafeInteger(theirs) && theirs >= now ? theirs + 1 + Math.floor(Math.random() * 180) : now}`;
}

async function serveRead(given: TopicRequest): Promise<Response> {
  const { topic, url, request } = given;
  const params = url.searchParams;
  const [offset, another] = params.getAll("offset");
  const live = params.get("live");
  if (another !== undefined) throw new TidelogError("invalid_offset", "Give one offset");
  if (live !== null && live !== "sse" && live !== "long-poll") throw invalid("live", '"sse" or "long-poll"', live);
  if (live && offset === undefined)
    throw new TidelogError("invalid_offset", 'A live read needs an offset, "-1" or "now"');
  const after = offset === undefined || offset === "-1" ? undefined : offset === "now" ? offset : checkOffset(offset);
  const read = (input: ReadInput): Promise<Chunk> => topic.call(readStream, input);
  if (live === "sse") {
    // An `EventSource` comes back to the URL that it began with, and says in this header how far it has come.
    const resumed = request.headers.get("last-event-id");
    const first = await read({ after: resumed ? checkOffset(resumed) : after });
    // Only this status keeps it from coming back for ever.
    if (resumed && first.closed && first.body.length === 0) return new Response(null, { status: 204 });
    const source = chunkSource((from) => read({ after: from }));
    return sse(given, source, first, nextCursor(params.get("cursor")));
  }

  const first = await longPoll(given, live ? LONG_POLL_MS : 0, {
    ...chunkSource((from) => read({ after: from, whole: !live })),
    after,
    isNews: ({ body, closed, upToDate }) => body.length > 0 || closed || !upToDate,
  });
  const chunk = { ...first, ...first.whole };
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
    if (isHeldBy(request, chunk.etag)) return new Response(null, { status: 304, headers });
  }
  return new Response(first.whole ? catchUpBody(given, first, positionOf(chunk.next), read) : bodyOf(chunk), {
    headers,
  });
}

export const readStream: Operation<ReadInput, Chunk> = {
  name: "stream.read",
  right: "subscribe",
  effect: "wait",
  idempotent: true,
  routes: [`GET ${STREAM_ROUTE}`],
  serve: serveRead,
  partitions: ON_ONE_LOG,
  run: readChunk,
};
