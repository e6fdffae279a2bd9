import { milliseconds } from "../../src/protocol/duration.ts";
import { NEXT_HEADER } from "../../src/protocol/frames.ts";
import { DEFAULT_PAGE_EVENTS, LONG_POLL_MS, MAX_PAGE_EVENTS, RAW_PAGE_BYTES } from "../../src/protocol/limits.ts";
import { checkOffset, formatOffset, generationOf, positionOf, withSlot } from "../../src/protocol/offset.ts";
import { invalid, refuseUnknown, timestamp, wholeNumber } from "../http/input.ts";
import { presentEvent } from "../log/message.ts";
import type { RawPages, ReadQuery } from "../log/read.ts";
import { concatBytes, SEPARATOR } from "../log/row.ts";
import { longPoll } from "../socket/watch.ts";
import type { TopicRef } from "../topic/ref.ts";

function queryOf(params: URLSearchParams, defaultLimit: number): ReadQuery {
  const after = params.get("after") ?? "start";
  const types = params.getAll("type");
  return {
    after: after === "start" || after === "-1" ? undefined : after === "now" ? after : checkOffset(after),
    limit: Math.min(wholeNumber(params.get("limit"), "limit", 1) ?? defaultLimit, MAX_PAGE_EVENTS),
    types: types.length > 0 ? types : undefined,
    key: params.get("key") ?? undefined,
    since: timestamp(params.get("since"), "since"),
  };
}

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

function asEvents({ pages, next, upToDate, closed }: RawPages, topic: string): string {
  // Each event's offset is the whole cursor just after it, so the partitions that come later stand at their start.
  let cursor = pages.reduceRight((whole, page) => withSlot(whole, page.after, page.partition, page.partitions), next);
  const events = pages.flatMap(({ after, next, body, positions, partition, partitions }) => {
    const texts = body.length > 0 ? new TextDecoder().decode(body).split(SEPARATOR) : [];
    const shown = texts.map((text, at) => {
      const slot = formatOffset(generationOf(next), positions?.[at] ?? positionOf(after) + 1 + at);
      return presentEvent(text, withSlot(cursor, slot, partition, partitions), topic);
    });
    cursor = withSlot(cursor, next, partition, partitions);
    return shown;
  });
  return `{"events":[${events.join(",")}],${JSON.stringify({ next, upToDate, closed }).slice(1)}`;
}

export async function readRoute(topic: TopicRef, params: URLSearchParams): Promise<Response> {
  refuseUnknown(params, ["after", "limit", "type", "key", "since", "wait", "format"]);
  const format = params.get("format") ?? "events";
  if (format !== "events" && format !== "pages") throw invalid("format", '"events" or "pages"', format);
  const query =
    format === "pages"
      ? { ...queryOf(params, MAX_PAGE_EVENTS), bytes: RAW_PAGE_BYTES }
      : queryOf(params, DEFAULT_PAGE_EVENTS);
  const result = await longPoll<RawPages>(
    topic,
    Math.min(milliseconds(params.get("wait") ?? 0, "wait"), LONG_POLL_MS),
    (before) => topic.call("read", { ...query, after: before?.next ?? query.after }, { idempotent: true }),
    ({ pages, upToDate, closed }) => pages.length > 0 || !upToDate || !!closed,
  );
  const body = format === "pages" ? asPages(result) : asEvents(result, topic.name);
  const headers = { "content-type": "application/json", ...(!result.upToDate && { [NEXT_HEADER]: result.next }) };
  return new Response(body, { headers });
}
