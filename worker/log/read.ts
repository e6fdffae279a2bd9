import { matchesAny } from "../../src/events/pattern.ts";
import { MESSAGE_TYPE } from "../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type { Page, Pages } from "../../src/protocol/frames.ts";
import { MAX_PAGE_EVENTS, MAX_READ_TYPES, PAGE_BYTES, SCAN_BYTES } from "../../src/protocol/limits.ts";
import { type Gap, type GapReason, generationOf, type Offset, positionOf, START } from "../../src/protocol/offset.ts";
import type { TopicCore } from "../topic/core.ts";
import { parseEvent } from "./message.ts";
import { concatBytes, type Entry, Row, SEPARATOR } from "./row.ts";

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
  ahead: "it is past the end, so the topic may have been restored",
  generation: "the topic has been deleted or restored since",
};

/** The position of a cursor in this log, or a `gap` error that says why it is not there. */
export function resolveCursor(core: TopicCore, cursor: Offset): number {
  const { log, meta } = core;
  const gap = (reason: GapReason, position: number): TidelogError => {
    const details: Gap = { reason, resume: core.offsetAt(position) };
    return new TidelogError("gap", `${quote(core.name)} cannot be read from ${quote(cursor)}: ${GAPS[reason]}`, {
      details,
    });
  };
  if (cursor.includes(".")) throw gap("generation", log.floor);
  const generation = generationOf(cursor);
  const position = positionOf(cursor);
  const inherited = meta?.fork?.lineage.some((from) => from.generation === generation && position <= from.upTo);
  if (cursor !== START && generation !== meta?.generation && !inherited) throw gap("generation", log.floor);
  if (position > log.tail) throw gap("ahead", log.tail);
  if (position < log.floor) throw gap("trimmed", log.floor);
  return position;
}

/** Whole rows where it can, which are passed on without being decoded. */
function readAll({ log }: TopicCore, after: number, limit: number, room: number): Stretch {
  const rows: Row[] = [];
  let count = 0;
  let bytes = 0;
  for (let row of log.rows(after)) {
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
  return { rows, end: log.tail };
}

/** `spend` hears the most steps that matching a new type can have taken. */
function filterFor({ types, key }: ReadQuery, spend: (steps: number) => void): (entry: Entry) => boolean {
  if (types && types.length > MAX_READ_TYPES) {
    throw new TidelogError("invalid_argument", `A read may name ${MAX_READ_TYPES} types at most: use a pattern`);
  }
  const patterns = types?.join(".") ?? "";
  const segments = patterns.split(".").length;
  const wanted = new Map<string, boolean>();
  return ({ text }) => {
    const event = parseEvent(text);
    if (key !== undefined && event?.partitionkey !== key) return false;
    const type = event?.type ?? MESSAGE_TYPE;
    if (!wanted.has(type)) {
      wanted.set(type, !types || matchesAny(types, type));
      spend(patterns.length + segments * type.split(".").length);
    }
    return wanted.get(type) as boolean;
  };
}

function readSome(core: TopicCore, after: number, limit: number, room: number, query: ReadQuery): Stretch {
  const { log, parts } = core;
  const { key } = query;
  const indexed =
    key === undefined ? undefined : parts.map((part) => part.positionsOf?.(key, after, limit)).find(Boolean);
  const candidates = indexed
    ? indexed.values().flatMap((position) => [log.at(position)].filter((entry) => !!entry))
    : log.entries(after);
  const found: Entry[] = [];
  let end = (indexed?.length === limit && indexed.at(-1)) || log.tail;
  let scanned = 0;
  const passes = filterFor(query, (steps) => {
    scanned += steps;
  });
  let bytes = 0;
  for (const entry of candidates) {
    scanned += entry.text.length;
    if (passes(entry)) {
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

/** One bounded read. A topic that does not exist reads as empty, and nothing is stored for it. */
export function readLog(core: TopicCore, query: ReadQuery): RawPages {
  const { log, meta } = core;
  const { after, since, types, key, limit = MAX_PAGE_EVENTS, bytes = PAGE_BYTES } = query;
  let start = after === "now" ? log.tail : after ? resolveCursor(core, after) : log.floor;
  if (!meta) return { pages: [], next: START, tail: START, upToDate: true };
  core.lifetime.touch();
  if (since !== undefined) start = Math.max(start, log.positionBefore(since));
  const { rows, end } =
    types || key !== undefined ? readSome(core, start, limit, bytes, query) : readAll(core, start, limit, bytes);

  const page: RawPage = {
    after: core.offsetAt(start),
    next: core.offsetAt(end),
    body: concatBytes(
      rows.map((row) => row.body),
      core.isJson ? SEPARATOR_BYTES : undefined,
    ),
  };
  if (rows.reduce((count, row) => count + row.count, 0) !== end - start) {
    page.positions = rows.flatMap((row) => Array.from({ length: row.count }, (_, at) => row.positionAt(at)));
  }
  const upToDate = end === log.tail;
  return {
    pages: end > start ? [page] : [],
    next: page.next,
    tail: core.tail,
    upToDate,
    closed: upToDate ? meta.closed : undefined,
  };
}
