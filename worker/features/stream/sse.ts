// A live read as server-sent events.
import { MAX_SSE_READS, SSE_HEARTBEAT_MS, SSE_IDLE_MS, SSE_LIFE_MS } from "../../../src/protocol/limits.ts";
import { Wait } from "../../kernel/index.ts";
import { Follower, heldBody, type TopicRef, type TopicRequest } from "../../transport/index.ts";
import type { Chunk } from "./calls.ts";
import type { ChunkSource, Facts } from "./chunks.ts";
import { isText, sseEvents } from "./encoding.ts";

/** By itself an `EventSource` stays away for about three seconds each time that a response ends. */
const RETRY = "retry:500\n\n";
const HEARTBEAT = ":\n\n";

/** Yields a chunk at a time, or nothing for a heartbeat, until the stream closes or this response has had its life. */
async function* follow(
  topic: TopicRef,
  source: ChunkSource,
  first: Chunk,
  wait: Wait,
): AsyncGenerator<Chunk | undefined> {
  let reads = 0;
  const read: ChunkSource["read"] = (after) => {
    reads++;
    return source.read(after);
  };
  let follower: Follower<Facts> | undefined;
  let chunk = first;
  let seen = 0;
  try {
    let sentAt = Date.now();
    const startedAt = sentAt;
    if (chunk.body.length > 0) wait.endBy(sentAt + SSE_LIFE_MS);
    yield chunk;
    while (!chunk.closed && reads < MAX_SSE_READS && !wait.isOver) {
      if (chunk.upToDate && !follower) {
        follower = new Follower(topic, source.wants);
        follower.learn(source, chunk);
        follower.watch(wait);
      }
      if (chunk.upToDate && follower?.changes === seen) {
        await wait.next(sentAt + SSE_HEARTBEAT_MS - Date.now());
        if (Date.now() < sentAt + SSE_HEARTBEAT_MS) continue;
        sentAt = Date.now();
        yield undefined;
        continue;
      }
      // The reader's next request restarts the TTL, so it has to come in time.
      if (follower?.ttl !== undefined) wait.endBy(startedAt + Math.max(SSE_LIFE_MS, follower.ttl * 500));
      seen = follower?.changes ?? 0;
      const before = chunk.next;
      chunk = await (follower ? follower.read({ ...source, read }, before) : read(before));
      if (chunk.next === before && !chunk.closed) continue;
      sentAt = Date.now();
      wait.endBy(sentAt + SSE_LIFE_MS);
      yield chunk;
    }
  } catch {
    // The status has been sent. The reader reconnects, and is told then what is wrong.
  } finally {
    follower?.close();
  }
}

export function sse(request: TopicRequest, source: ChunkSource, first: Chunk, cursor: string): Response {
  const { caller } = request.topic;
  // An `authorize` hook that has set no end to its caller's access is asked again at each request.
  const wait = new Wait(caller, caller.subject && caller.expiresAt === undefined ? SSE_LIFE_MS : SSE_IDLE_MS);
  const decoder = new TextDecoder("utf-8", { fatal: false, ignoreBOM: true });
  async function* parts(): AsyncGenerator<Uint8Array> {
    let prefix = RETRY;
    for await (const chunk of follow(request.topic, source, first, wait)) {
      yield new TextEncoder().encode(prefix + (chunk ? sseEvents(chunk, cursor, decoder) : HEARTBEAT));
      prefix = "";
    }
  }
  const headers = new Headers({
    "content-type": "text/event-stream",
    "cache-control": "private, no-cache, no-transform",
  });
  if (!isText(first)) headers.set("stream-sse-data-encoding", "base64");
  return new Response(heldBody(parts(), wait, request), { headers });
}
