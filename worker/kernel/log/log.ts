import type { Cache } from "../storage/cache.ts";
import type { State } from "../storage/state.ts";
import type { TableSet, Tables } from "../storage/tables.ts";
import { type Receipt, spanStart } from "./receipts.ts";
import { type Entry, Row } from "./row.ts";

/** `total` is the bytes ever appended up to a row's end. With it and `last`, an append need write no other row. */
export const LOG_TABLES: TableSet = {
  name: "log",
  migrations: [
    `CREATE TABLE log (
      last INTEGER PRIMARY KEY, count INTEGER NOT NULL, time INTEGER NOT NULL, total INTEGER NOT NULL,
      positions TEXT, body BLOB NOT NULL
    )`,
    "ALTER TABLE log ADD COLUMN receipts TEXT",
  ],
};

/** What retention, compaction and erasure have taken. */
interface Removed {
  /** No position up to this one is kept. */
  floor: number;
  events: number;
  bytes: number;
}

interface End {
  last: number;
  time: number;
  total: number;
}

/** The positions between these two were passed over by a restore, and never held a message of this log. */
export type Leap = [from: number, to: number];

type Stored = [last: number, count: number, time: number, positions: string | null, body: ArrayBuffer];

/** In the cache: the row last touched. Readers that take a few events at a time come back to it. */
const RECENT = "row";
const RECEIPTS = "receipts";
const RECEIPT_BYTES = 150;
const NOTHING_REMOVED: Removed = { floor: 0, events: 0, bytes: 0 };
/** What one query may bring into memory, beyond its first row. */
const FETCH_BYTES = 524_288;
const FETCH_ROWS = 512;
/** More than a log can take. At this rate positions are exact as numbers until the year 2255. */
const POSITIONS_PER_MS = 1000;

function positionsColumn(row: Row): string | null {
  return row.holed ? JSON.stringify(row.holed) : null;
}

/** Of rows that are given as their `last` and their size, the `last` of the final one that a query may bring along. */
function lastThatFits(sizes: SqlStorageCursor<Record<string, SqlStorageValue>>): number | undefined {
  let bytes = 0;
  let fitting: number | undefined;
  for (const [last, size] of [...sizes.raw<[number, number]>()]) {
    if (bytes < FETCH_BYTES) fitting = last;
    bytes += size;
  }
  return fitting;
}

/** The rows of one topic. Every method is synchronous, and costs the rows that it touches rather than the log. */
export class Log {
  readonly #sql: SqlStorage;
  readonly #tables: Tables;
  readonly #state: State;
  readonly #cache: Cache;
  readonly #fileReceipts: () => void;
  #end: End | undefined;

  /** `fileReceipts` is called before any of `receipts` is lost, and has to store what they say elsewhere. */
  constructor(sql: SqlStorage, tables: Tables, state: State, cache: Cache, fileReceipts: () => void) {
    this.#fileReceipts = fileReceipts;
    this.#cache = cache;
    this.#sql = sql;
    this.#tables = tables;
    this.#state = state;
  }

  /** The position of the last message. */
  get tail(): number {
    return this.#ending().last;
  }

  /** Retention has taken everything up to this position. */
  get floor(): number {
    return this.#removed().floor;
  }

  get events(): number {
    return this.tail - this.#removed().events;
  }

  get bytes(): number {
    return this.#ending().total - this.#removed().bytes;
  }

  /** Those in the span of the tail, oldest first. Some may have been filed already. */
  get receipts(): readonly Receipt[] {
    const cached = this.#cache.get<Receipt[]>(RECEIPTS);
    if (cached) return cached;
    const query = "SELECT receipts FROM log WHERE last >= ? AND receipts IS NOT NULL ORDER BY last";
    const rows = this.tail > 0 ? [...this.#sql.exec(query, spanStart(this.tail)).raw<[string]>()] : [];
    return this.#keepReceipts(rows.flatMap(([text]): Receipt[] => JSON.parse(text)));
  }

  /** The time for a new row. It never goes back, so that rows can be searched by time. */
  now(): number {
    return Math.max(Date.now(), this.#ending().time);
  }

  /** Adds a row at the end. Positions that it leaps over count as removed. */
  add(row: Row, receipts: Receipt[] = []): void {
    const end = this.#ending();
    this.#advanceTo(row.last);
    if (receipts.length > 0) this.#keepReceipts([...this.receipts, ...receipts]);
    const total = end.total + row.body.length;
    this.#sql.exec(
      "INSERT INTO log VALUES (?, ?, ?, ?, ?, ?, ?)",
      row.last,
      row.count,
      row.time,
      total,
      positionsColumn(row),
      row.body,
      receipts.length > 0 ? JSON.stringify(receipts) : null,
    );
    const leapt = row.last - end.last - row.count;
    if (leapt > 0) this.#noteRemoved(leapt, 0);
    this.#end = { last: row.last, time: row.time, total };
    // Its text may be a slice of a whole request, and would keep that alive.
    this.#keep(new Row(row.last, row.count, row.time, row.body, row.holed));
  }

  /** Takes the next position, and puts no message there. */
  skip(): number {
    this.#passTo(this.tail + 1);
    return this.tail;
  }

  /**
   * Goes on at a position that no log can have reached by now, nor one that ended at `past`. After a restore, the
   * offsets of what was lost then lie within a leap for good, and those before it mean what they did.
   */
  leap(past: number): void {
    const { tail } = this;
    const to = Math.max(Date.now() * POSITIONS_PER_MS, tail + 1, past + 1);
    this.#passTo(to);
    this.leaps = [...this.leaps, [tail, to]];
  }

  get leaps(): readonly Leap[] {
    return this.#state.get<Leap[]>("leaps") ?? [];
  }

  set leaps(leaps: readonly Leap[]) {
    this.#state.set("leaps", leaps.length > 0 ? leaps : undefined);
  }

  /** Another number after each restore, and 0 before the first. What was worked out under another may hold lost events. */
  get edition(): number {
    return this.leaps.at(-1)?.[1] ?? 0;
  }

  /** How many positions past `from`, and up to `to`, have been given out. Use it in place of their difference. */
  distance(from: number, to: number = this.tail): number {
    const within = ([start, end]: Leap): number => Math.max(0, Math.min(end, to) - Math.max(start, from));
    return this.leaps.reduce((left, leap) => left - within(leap), to - from);
  }

  /** The next position that is not in a leap. */
  following(position: number): number {
    return this.leaps.reduce((at, [start, end]) => (at > start && at <= end ? end + 1 : at), position + 1);
  }

  /** The position that is at a `distance` before the tail. */
  beforeTail(distance: number): number {
    return this.leaps.reduceRight((at, [start, end]) => (at < end ? at - (end - start) : at), this.tail - distance);
  }

  /** Puts `kept`, which is `row` with fewer messages, in its place; with no `kept`, deletes it. */
  shrink(row: Row, kept: Row | undefined): void {
    this.#ending();
    if (kept?.count) {
      this.#sql.exec(
        "UPDATE log SET count = ?, positions = ?, body = ? WHERE last = ?",
        kept.count,
        positionsColumn(kept),
        kept.body,
        row.last,
      );
    } else {
      if (row.last >= spanStart(this.tail)) this.#fileReceipts();
      this.#sql.exec("DELETE FROM log WHERE last = ?", row.last);
    }
    this.#noteRemoved(row.count - (kept?.count ?? 0), row.body.length - (kept?.body.length ?? 0));
    this.#cache.delete(RECENT);
  }

  /** Declares that nothing up to `floor` is kept any more. */
  raiseFloor(floor: number): void {
    const removed = this.#removed();
    this.#state.set("removed", { ...removed, floor, events: Math.max(removed.events, floor) });
    if (floor > this.tail) this.forget();
  }

  /** Empties it of what a fork that was cut short left behind. */
  clear(): void {
    this.#sql.exec("DELETE FROM log");
    this.#state.set("removed", undefined);
    this.leaps = [];
    this.forget();
  }

  /** The rows that end past `position`, fetched a few at a time. No database cursor stays open between them. */
  *rows(position: number): Generator<Row> {
    let after = position;
    for (let limit = 1; after < this.tail; limit = Math.min(limit * 4, FETCH_ROWS)) {
      const recent = this.#cache.get<Row>(RECENT);
      const rows = recent && recent.first <= after + 1 && after < recent.last ? [recent] : this.#fetch(after, limit);
      if (rows.length === 0) return;
      for (const row of rows) {
        if (row !== recent) this.#keep(row);
        after = row.last;
        yield row;
      }
    }
  }

  /** The JSON messages past `position`, in order. */
  *entries(position: number): Generator<Entry> {
    for (const row of this.rows(position)) {
      const { entries } = row;
      for (let at = row.holed ? 0 : Math.max(0, position + 1 - row.first); at < entries.length; at++) {
        const entry = entries[at] as Entry;
        if (entry.position > position) yield entry;
      }
    }
  }

  /** The JSON messages up to `position`, newest first. Rows are fetched a few at a time, as for `rows`. */
  *entriesBack(position: number): Generator<Entry> {
    if (position <= this.floor) return;
    // Only the first row that reaches it can have messages on both sides of it.
    const [reaching] = this.rows(position - 1);
    if (reaching) yield* reaching.entries.filter((entry) => entry.position <= position).reverse();
    for (let upTo = position - 1, limit = 4; ; limit = Math.min(limit * 4, FETCH_ROWS)) {
      const query = "SELECT last, length(body) FROM log WHERE last <= ? ORDER BY last DESC LIMIT ?";
      const lowest = lastThatFits(this.#sql.exec(query, upTo, limit));
      if (lowest === undefined) return;
      for (const row of this.#select(lowest - 1, upTo, limit).reverse()) yield* row.entries.toReversed();
      upTo = lowest - 1;
    }
  }

  /** How far the whole rows past `position` reach within these bounds, and their size. It reads no message. */
  extent(position: number, mostMessages: number, mostBytes: number): { end: number; bytes: number } {
    const query = "SELECT last, count, length(body) FROM log WHERE last > ? ORDER BY last LIMIT ?";
    let [end, messages, bytes] = [position, 0, 0];
    for (;;) {
      const rows = [...this.#sql.exec(query, end, FETCH_ROWS).raw<[number, number, number]>()];
      for (const [last, count, size] of rows) {
        messages += Math.min(count, last - end);
        if (messages > mostMessages || bytes + size > mostBytes) return { end, bytes };
        [end, bytes] = [last, bytes + size];
      }
      if (rows.length < FETCH_ROWS) return { end: this.tail, bytes };
    }
  }

  /** The JSON message at a position, if it is still kept. */
  at(position: number): Entry | undefined {
    const [entry] = this.entries(position - 1);
    return entry?.position === position ? entry : undefined;
  }

  /** The position just before the first message that was appended at or after `time`. */
  positionBefore(time: number): number {
    let low = this.floor;
    let high = this.tail;
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      const [row] = this.#sql
        .exec<End & Record<string, number>>("SELECT last, time FROM log WHERE last > ? ORDER BY last LIMIT 1", middle)
        .toArray();
      if (row && row.time < time) low = row.last;
      else high = middle;
    }
    return low;
  }

  /** When the first message past `position` that is kept was appended. */
  timeAfter(position: number): number | undefined {
    const query = "SELECT time FROM log WHERE last > ? ORDER BY last LIMIT 1";
    return this.#sql.exec<{ time: number }>(query, position).toArray()[0]?.time;
  }

  /** The size of what is kept up to `position`, or somewhat more. */
  bytesUpTo(position: number): number {
    return Math.min(this.#totalAt(position), this.bytes);
  }

  /** The size of what is kept past `position`, or somewhat more. */
  bytesAfter(position: number): number {
    return Math.min(this.#ending().total - this.#totalAt(position), this.bytes);
  }

  forget(): void {
    this.#end = undefined;
    this.#cache.delete(RECENT);
    this.#cache.delete(RECEIPTS);
  }

  /** Moves the tail over positions that get no message. The end is then stored, as no row shows it. */
  #passTo(last: number): void {
    const before = this.#ending();
    this.#advanceTo(last);
    this.#end = { ...before, last };
    this.#state.set<End>("end", this.#end);
    this.#noteRemoved(last - before.last, 0);
  }

  /** Call it before the tail moves. */
  #advanceTo(tail: number): void {
    if (spanStart(tail) === spanStart(this.tail)) return;
    this.#fileReceipts();
    this.#keepReceipts([]);
  }

  #keepReceipts(receipts: Receipt[]): Receipt[] {
    this.#cache.set(RECEIPTS, receipts, RECEIPT_BYTES * (1 + receipts.length));
    return receipts;
  }

  /** A row may come to hold its text and its entries beside its bytes. */
  #keep(row: Row): void {
    this.#cache.set(RECENT, row, row.body.buffer.byteLength + 2 * row.body.length + 100 * row.count);
  }

  #fetch(after: number, limit: number): Row[] {
    const query = "SELECT last, length(body) FROM log WHERE last > ? ORDER BY last LIMIT ?";
    const upTo = limit > 1 ? lastThatFits(this.#sql.exec(query, after, limit)) : undefined;
    return this.#select(after, upTo ?? Infinity, limit);
  }

  #select(after: number, upTo: number, limit: number): Row[] {
    const query =
      "SELECT last, count, time, positions, body FROM log WHERE last > ? AND last <= ? ORDER BY last LIMIT ?";
    return Array.from(
      this.#sql.exec(query, after, Math.min(upTo, this.tail), limit).raw<Stored>(),
      ([last, count, time, positions, body]) =>
        new Row(last, count, time, new Uint8Array(body), positions ? JSON.parse(positions) : undefined),
    );
  }

  #totalAt(position: number): number {
    const query = "SELECT total FROM log WHERE last <= ? ORDER BY last DESC LIMIT 1";
    return this.#sql.exec<{ total: number }>(query, position).toArray()[0]?.total ?? 0;
  }

  #removed(): Removed {
    return this.#state.get<Removed>("removed") ?? NOTHING_REMOVED;
  }

  #noteRemoved(events: number, bytes: number): void {
    const removed = this.#removed();
    this.#state.set("removed", { ...removed, events: removed.events + events, bytes: removed.bytes + bytes });
  }

  #ending(): End {
    if (!this.#end) {
      const query = "SELECT last, time, total FROM log ORDER BY last DESC LIMIT 1";
      const [row] = this.#tables.has(LOG_TABLES) ? this.#sql.exec<End & Record<string, number>>(query).toArray() : [];
      const end = row ?? { last: this.floor, time: 0, total: this.#removed().bytes };
      const skipped = this.#state.get<End>("end");
      this.#end = skipped && skipped.last > end.last ? skipped : end;
    }
    return this.#end;
  }
}
