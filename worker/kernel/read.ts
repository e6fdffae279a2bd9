import { MESSAGE_TYPE } from "../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type { Page, Pages } from "../../src/protocol/frames.ts";
import { MAX_PAGE_EVENTS, PAGE_BYTES, SCAN_BYTES } from "../../src/protocol/limits.ts";
import { type Gap, type GapReason, generationOf, type Offset, positionOf, START } from "../../src/protocol/offset.ts";
import { parseEvent } from "./log/message.ts";
import { concatBytes, type Entry, Row, SEPARATOR } from "./log/row.ts";
import type { Topic } from "./topic.ts";
import { TypeFilter } from "./type-filter.ts";

export interface ReadQuery {
  /** Absent for the earliest event that is kept. */
  after?: Offset | "now";
  limit?: number;
  /** The size at which the page ends. */
  bytes?: number;
  /** Patterns, of which one must match. */
  types?: string[];
  key?: string;
  /** By the time of the append, in milliseconds. */
  since?: number;
}

/** A page whose messages are still the bytes that were stored, with `SEPARATOR` between them. */
export interface RawPage extends Omit<Page, "events"> {
  body: Uint8Array;
}

export interface RawPages extends Omit<Pages, "pages"> {
  pages: RawPage[];
}

/** Part of the log, and the position that it was read up to. */
interface Stretch {
  rows: Row[];
  end: number;
}

const SEPARATOR_BYTES = Uint8Array.from(SEPARATOR, (char) => char.charCodeAt(0));

const GAPS: Record<GapReason, string> = {
  trimmed: "retention has removed events after it",
  ahead: "it is past the end, or past what the topic was restored to",
  generation: "the topic has been deleted or restored since",
};

/** Whether an offset is of this log: of its generation, or of what it inherited as a fork. */
export function isOfLog({ meta }: Topic, offset: Offset): boolean {
  const generation = generationOf(offset);
  const inherited = meta?.fork?.lineage.some(
    (from) => from.generation === generation && positionOf(offset) <= from.upTo,
  );
  return !offset.includes(".") && (offset === START || generation === meta?.generation || !!inherited);
}

/** The position of a cursor in this log, or a `gap` error that says why it is not there. */
export function resolveCursor(topic: Topic, cursor: Offset): number {
  const { log } = topic;
  const gap = (reason: GapReason, position: number): TidelogError => {
    const details: Gap = { reason, resume: topic.offsetAt(position) };
    return new TidelogError("gap", `${quote(topic.name)} cannot be read from ${quote(cursor)}: ${GAPS[reason]}`, {
      details,
    });
  };
  if (!isOfLog(topic, cursor)) throw gap("generation", log.floor);
  const position = positionOf(cursor);
  const leap = log.leaps.find(([from, to]) => position > from && position < to);
  if (leap) throw gap("ahead", Math.max(leap[1], log.floor));
  if (position > log.tail) throw gap("ahead", log.tail);
  if (position < log.floor) throw gap("trimmed", log.floor);
  return position;
}

/** Whole rows where it can, which are passed on without being decoded. */
function readAll({ log }: Topic, after: number, upTo: number, limit: number, room: number): Stretch {
  const rows: Row[] = [];
  let count = 0;
  let bytes = 0;
  for (let row of log.rows(after)) {
    if (row.last > upTo) break;
    if (row.first <= after || count + row.count > limit) {
      const past = row.entries.filter(({ position }) => position > after);
      const taken = past.slice(0, limit - count);
      row = row.with(taken, taken.length < past.length ? taken.at(-1)?.position : row.last);
    }
    if (row.count > 0) rows.push(row);
    count += row.count;
    bytes += row.body.length;
    if (count >= limit || bytes >= room) return { rows, end: row.last };
  }
  return { rows, end: upTo };
}

/** Tells whether a message has one of the types and the key; `undefined` once it has done enough for one request. */
export function eventFilter({ types, key }: Pick<ReadQuery, "types" | "key">): (entry: Entry) => boolean | undefined {
  if (!types && key === undefined) return () => true;
  const filter = new TypeFilter(types);
  return ({ text }) => {
    const event = parseEvent(text);
    return (key === undefined || event?.partitionkey === key) && filter.matches(event?.type ?? MESSAGE_TYPE);
  };
}

function readSome(topic: Topic, after: number, upTo: number, limit: number, room: number, query: ReadQuery): Stretch {
  const { log, hooks } = topic;
  const { key } = query;
  const indexed =
    key === undefined ? undefined : hooks.positionsOf.map((find) => find(key, after, limit)).find(Boolean);
  const candidates = indexed
    ? indexed.values().flatMap((position) => [log.at(position)].filter((entry) => !!entry))
    : log.entries(after);
  const found: Entry[] = [];
  let end = Math.min((indexed?.length === limit && indexed.at(-1)) || upTo, upTo);
  let scanned = 0;
  const filter = eventFilter(query);
  let bytes = 0;
  for (const entry of candidates) {
    if (entry.position > upTo) break;
    scanned += entry.text.length;
    const passes = filter(entry);
    if (passes === undefined) {
      end = entry.position - 1;
      break;
    }
    if (passes) {
      found.push(entry);
      bytes += entry.text.length;
    }
    if (found.length >= limit || bytes >= room || scanned >= SCAN_BYTES) {
      end = entry.position;
      break;
    }
  }
  return { rows: found.length > 0 ? [new Row(end, 0, 0, "").with(found)] : [], end };
}

/** One bounded read, up to the end of a row. A topic that does not exist reads as empty, and nothing is stored for it. */
export function readLog(topic: Topic, query: ReadQuery, upTo: number = topic.log.tail): RawPages {
  const { log, meta } = topic;
  const { after, since, types, key, limit = MAX_PAGE_EVENTS, bytes = PAGE_BYTES } = query;
  let start = after === "now" ? log.tail : after ? resolveCursor(topic, after) : log.floor;
  if (!meta) return { pages: [], next: START, tail: START, upToDate: true };
  if (since !== undefined) start = Math.max(start, log.positionBefore(since));
  const { rows, end } =
    types || key !== undefined
      ? readSome(topic, start, upTo, limit, bytes, query)
      : readAll(topic, start, upTo, limit, bytes);

  const page: RawPage = {
    after: topic.offsetAt(start),
    next: topic.offsetAt(end),
    body: concatBytes(
      rows.map((row) => row.body),
      topic.isJson ? SEPARATOR_BYTES : undefined,
    ),
  };
  if (rows.reduce((count, row) => count + row.count, 0) !== end - start) {
    page.positions = rows.flatMap((row) => Array.from({ length: row.count }, (_, at) => row.positionAt(at)));
  }
  const upToDate = end === log.tail;
  return {
    pages: end > start ? [page] : [],
    next: page.next,
    tail: topic.tail,
    upToDate,
    closed: upToDate ? meta.closed : undefined,
  };
}
