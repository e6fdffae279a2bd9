// Reading from an offset toward the start of the log.

import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { DEFAULT_PAGE_EVENTS, PAGE_BYTES, SCAN_BYTES } from "../../../src/protocol/limits.ts";
import { checkOffset } from "../../../src/protocol/offset.ts";
import type { Operation } from "../../contract/index.ts";
import { type Entry, eventFilter, invalid, presentEvent, resolveCursor, type Topic } from "../../kernel/index.ts";
import { jsonText, type TopicRequest } from "../../transport/index.ts";
import type { BackQuery, Stretch } from "./backward.ts";
import { queryOf } from "./read-query.ts";
import { spreadAt, spreadBack } from "./spread-back.ts";

/** Unlike a read forward, one from where retention has been is no gap: there is just nothing earlier. */
function positionIn(topic: Topic, before: BackQuery["before"]): number {
  try {
    return before === "now" ? topic.log.tail : resolveCursor(topic, before);
  } catch (error) {
    if (!(error instanceof TidelogError && error.code === "gap")) throw error;
    if (error.details.reason === "trimmed") return topic.log.floor;
    throw new TidelogError("gap", error.message, { details: { ...error.details, resume: "now" } });
  }
}

/** The messages up to a position that may have `key`, newest first: by an index if there is one. */
function* candidates({ log, hooks }: Topic, upTo: number, { key, limit }: BackQuery): Generator<Entry> {
  for (let end = upTo; ; ) {
    const indexed =
      key === undefined ? undefined : hooks.positionsUpTo.map((find) => find(key, end, limit + 1)).find(Boolean);
    if (!indexed) return yield* log.entriesBack(end);
    if (indexed[0] === undefined) return;
    end = indexed[0] - 1;
    for (const position of indexed.reverse()) {
      const entry = log.at(position);
      if (entry) yield entry;
    }
  }
}

/** `rest` is the newest message that was not taken or passed over; with none, the read has reached the start. */
function stretchOf(topic: Topic, found: Entry[], rest: Pick<Entry, "position" | "time"> | undefined): Stretch {
  const { log } = topic;
  const after = rest?.position ?? log.floor;
  return {
    found: found.map(({ position, time, text }) => ({ offset: topic.offsetAt(position), time, text })),
    after: topic.offsetAt(after),
    next: topic.offsetAt(Math.min(log.following(after), log.tail)),
    tail: topic.tail,
    upToDate: !rest,
    restTime: rest?.time,
  };
}

function readBefore(topic: Topic, query: BackQuery): Stretch {
  topic.requireJson();
  const { before, isPlace, limit, bytes: room = PAGE_BYTES } = query;
  const upTo = positionIn(topic, before) - (isPlace || before === "now" ? 0 : 1);
  // The place from which to follow a partition that has nothing to give is its end.
  if (limit === 0)
    return { ...stretchOf(topic, [], undefined), after: topic.offsetAt(Math.max(upTo, topic.log.floor)) };
  const passes = eventFilter(query);
  const found: Entry[] = [];
  let bytes = 0;
  let scanned = 0;
  for (const entry of candidates(topic, upTo, query)) {
    const verdict = found.length < limit && bytes < room && scanned < SCAN_BYTES ? passes(entry) : undefined;
    if (verdict === undefined) return stretchOf(topic, found, entry);
    scanned += entry.text.length;
    if (!verdict) continue;
    found.push(entry);
    bytes += entry.text.length;
  }
  return stretchOf(topic, found, undefined);
}

function allowOnly(params: URLSearchParams, name: string, others: string[] = []): void {
  const wrong = [...params.keys()].find((given) => given !== name && !others.includes(given));
  if (wrong) throw new TidelogError("invalid_argument", `${quote(wrong)} cannot be given with ${name}`);
}

function answer(topic: string, { found, restTime, ...bounds }: Stretch, withEvents = true): Response {
  const events = withEvents ? found.map(({ text, offset }) => presentEvent(text, offset, topic)) : [];
  return jsonText(`{"events":[${events.join(",")}],${JSON.stringify({ count: found.length, ...bounds }).slice(1)}`);
}

/** `format=count` leaves the events out, for a reader that only looks for where to start. */
export async function serveBefore({ topic, url: { searchParams: params } }: TopicRequest): Promise<Response> {
  allowOnly(params, "before", ["limit", "type", "key", "format"]);
  const format = params.get("format") ?? "events";
  if (format !== "events" && format !== "count") throw invalid("format", '"events" or "count", with before', format);
  const { limit = DEFAULT_PAGE_EVENTS, types, key } = queryOf(params, DEFAULT_PAGE_EVENTS);
  const before = params.get("before") === "now" ? "now" : checkOffset(params.get("before"));
  return answer(topic.name, await topic.call(readBack, { before, limit, types, key }), format === "events");
}

export async function serveAt({ topic, url: { searchParams: params } }: TopicRequest): Promise<Response> {
  allowOnly(params, "at");
  return answer(topic.name, await topic.call(readAt, { at: checkOffset(params.get("at")) }));
}

/** Its route is that of `read`. */
export const readBack: Operation<BackQuery, Stretch> = {
  name: "events.before",
  right: "subscribe",
  effect: "read",
  idempotent: true,
  serve: serveBefore,
  partitions: { spread: spreadBack },
  run: readBefore,
};

/** The event that an offset names, if it is kept. */
export const readAt: Operation<{ at: string }, Stretch> = {
  name: "events.at",
  right: "subscribe",
  effect: "read",
  idempotent: true,
  serve: serveAt,
  partitions: { spread: spreadAt },
  run(topic, { at }) {
    topic.requireJson();
    const position = positionIn(topic, at);
    const entry = topic.log.at(position);
    const rest = position > topic.log.floor + 1 ? { position: position - 1, time: 0 } : undefined;
    return stretchOf(topic, entry ? [entry] : [], rest);
  },
};
