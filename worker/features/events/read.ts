import { milliseconds } from "../../../src/protocol/duration.ts";
import { NEXT_HEADER } from "../../../src/protocol/frames.ts";
import { DEFAULT_PAGE_EVENTS, LONG_POLL_MS, MAX_PAGE_EVENTS, RAW_PAGE_BYTES } from "../../../src/protocol/limits.ts";
import { formatOffset, generationOf, positionOf, withSlot } from "../../../src/protocol/offset.ts";
import type { Operation } from "../../contract/index.ts";
import {
  concatBytes,
  invalid,
  presentEvent,
  type RawPages,
  type ReadQuery,
  refuseUnknown,
  SEPARATOR,
} from "../../kernel/index.ts";
import { jsonText, longPoll, type TopicRequest } from "../../transport/index.ts";
import { readWithErasures } from "./erasure-news.ts";
import { pushedPages } from "./pushed-pages.ts";
import { serveAt, serveBefore } from "./read-back.ts";
import { queryOf } from "./read-query.ts";
import { spreadRead } from "./spread-read.ts";

/** The stored bytes, with only a frame around them. */
function asPages({ pages, ...rest }: RawPages): Uint8Array {
  const encode = (text: string): Uint8Array => new TextEncoder().encode(text);
  const open = (members: object, name: string): string => `${JSON.stringify(members).slice(0, -1)},"${name}":[`;
  const inner = pages.flatMap(({ body, ...page }, at) => [
    encode((at ? "," : "") + open(page, "events")),
    body,
    encode("]}"),
  ]);
  return concatBytes([encode(open(rest, "pages")), ...inner, encode("]}")]);
}

/** Each event's JSON, with its offset. */
export function eventsOf({ pages, next }: RawPages, topic: string): string[] {
  // Each event's offset is the whole cursor just after it, so the partitions that come later stand at their start.
  let cursor = pages.reduceRight((whole, page) => withSlot(whole, page.after, page.partition, page.partitions), next);
  return pages.flatMap(({ after, next, body, positions, partition, partitions }) => {
    const texts = body.length > 0 ? new TextDecoder().decode(body).split(SEPARATOR) : [];
    const shown = texts.map((text, at) => {
      const slot = formatOffset(generationOf(next), positions?.[at] ?? positionOf(after) + 1 + at);
      return presentEvent(text, withSlot(cursor, slot, partition, partitions), topic);
    });
    cursor = withSlot(cursor, next, partition, partitions);
    return shown;
  });
}

async function serveRead(request: TopicRequest): Promise<Response> {
  const { topic } = request;
  const params = request.url.searchParams;
  refuseUnknown(params, ["after", "before", "at", "limit", "type", "key", "since", "wait", "format"]);
  if (params.has("at")) return serveAt(request);
  if (params.has("before")) return serveBefore(request);
  const format = params.get("format") ?? "events";
  if (format !== "events" && format !== "pages") throw invalid("format", '"events" or "pages"', format);
  const query =
    format === "pages"
      ? { ...queryOf(params, MAX_PAGE_EVENTS), bytes: RAW_PAGE_BYTES }
      : queryOf(params, DEFAULT_PAGE_EVENTS);
  const result = await longPoll(request, Math.min(milliseconds(params.get("wait") ?? 0, "wait"), LONG_POLL_MS), {
    wants: "pages",
    after: query.after,
    read: (after) => topic.call(read, { ...query, after }),
    pushed: pushedPages(query),
    isNews: ({ pages, upToDate, closed }) => pages.length > 0 || !upToDate || !!closed,
  });
  const { next, upToDate, closed, erased, erasedMore, lastErasure } = result;
  const body =
    format === "pages"
      ? asPages(result)
      : `{"events":[${eventsOf(result, topic.name).join(",")}],${JSON.stringify({ next, upToDate, closed, erased, erasedMore, lastErasure }).slice(1)}`;
  return jsonText(body, upToDate ? {} : { [NEXT_HEADER]: next });
}

export const read: Operation<ReadQuery, RawPages> = {
  name: "read",
  right: "subscribe",
  effect: "wait",
  idempotent: true,
  routes: ["GET /events"],
  serve: serveRead,
  partitions: { spread: spreadRead },
  run(topic, query) {
    topic.requireJson();
    return readWithErasures(topic, query);
  },
};
