// The outbox as it is stored. A row holds events of one topic with consecutive sequence numbers.

import { producedId } from "../../protocol/envelope.ts";
import type { TidelogError } from "../../protocol/errors.ts";
import { MAX_FRAME_EVENTS } from "../../protocol/limits.ts";
import type { Offset } from "../../protocol/offset.ts";
import { deviceOrigin } from "../clock.ts";
import { BATCH_CHARS } from "../limits.ts";
import type { Session } from "../session.ts";
import type { StoreTransaction } from "../store/store.ts";

/** What a publish resolves with. */
export interface Published {
  id: string;
  offset: Offset;
  /** Set if an event with the id that the caller chose was in the log already, or this one had been sent before. */
  duplicate?: true;
}

/** One event, from the call that made it until it has left the outbox. */
export interface Entry {
  topic: string;
  line: string;
  /** The id, if the caller chose one. */
  chosenId: string | undefined;
  /** For its delay, if it has one: see `ServerClock.correct`. */
  origin?: number;
  /** Known once it is in a row. */
  row?: Row;
  seq: number;
  /** The call that waits for it: until it is in the log if `awaitsLog`, else until it is in the outbox. */
  resolve?: (published: Published) => void;
  reject?: (error: unknown) => void;
  awaitsLog?: boolean;
  /** Sends that failed. */
  failures: number;
  /** It has been sent with no clear answer, so it may be in the log. */
  unsure?: boolean;
  /** Its outcome is known: `offset`, `error`, or neither if it was scheduled. */
  done?: boolean;
  offset?: Offset;
  error?: TidelogError;
}

/** Who numbers events, and the last number given. */
export interface Producer {
  id: string;
  seq: number;
  /** Where its last rows stand in the order of all. */
  order?: number;
}

export interface Row {
  key: string;
  topic: string;
  producer: string;
  entries: Entry[];
  /** How many of them have no outcome yet. */
  open: number;
}

interface StoredRow {
  topic: string;
  producer: string;
  seq: number;
  /** One line for each event. One string is much quicker to store than many. */
  lines: string;
  ids: (string | undefined)[];
}

export function idOf(entry: Entry): string {
  return entry.chosenId ?? producedId((entry.row as Row).producer, entry.seq);
}

/** How many entries, from `start` on, fit in one row or frame. */
export function batchLength(entries: readonly Entry[], start: number, maxChars: number): number {
  let end = start + 1;
  let chars = (entries[start] as Entry).line.length;
  for (; end < entries.length && end - start < MAX_FRAME_EVENTS; end++) {
    const entry = entries[end] as Entry;
    const previous = entries[end - 1] as Entry;
    chars += entry.line.length + 1;
    if (chars > maxChars || entry.seq !== previous.seq + 1 || entry.row?.producer !== previous.row?.producer) break;
  }
  return end - start;
}

/** Numbers entries, and puts them in rows that follow the producer's last ones. */
export function toRows(session: Session, producer: Producer, given: Entry[]): Row[] {
  const byTopic = new Map<string, Entry[]>();
  const rows: Row[] = [];
  for (const entry of given) if (!byTopic.get(entry.topic)?.push(entry)) byTopic.set(entry.topic, [entry]);
  for (const [topic, all] of byTopic) {
    for (const entry of all) {
      entry.seq = ++producer.seq;
      entry.row = undefined;
    }
    for (let at = 0; at < all.length; ) {
      const entries = all.slice(at, at + batchLength(all, at, BATCH_CHARS));
      const key = session.key("outbox", producer.order ?? 0, producer.id, (entries[0] as Entry).seq);
      const row = { key, topic, producer: producer.id, entries, open: entries.length };
      for (const entry of entries) entry.row = row;
      at += entries.length;
      rows.push(row);
    }
  }
  return rows;
}

export function putRow(transaction: StoreTransaction, { key, topic, producer, entries }: Row): void {
  transaction.put(key, {
    topic,
    producer,
    seq: (entries[0] as Entry).seq,
    lines: entries.map((entry) => entry.line).join("\n"),
    ids: entries.map((entry) => entry.chosenId),
  } satisfies StoredRow);
}

/**
 * Numbers the entries that `take` gives, and writes them. Numbers are given only once the transaction is running,
 * and transactions run one at a time. So they rise in the order of the keys, which is the order of sending, however
 * late an app's transaction commits; one that aborts leaves a hole, which is allowed.
 */
export async function writeRows(
  session: Session,
  transaction: StoreTransaction,
  producer: Producer,
  take: () => Entry[],
): Promise<Row[]> {
  const counter = session.key("outbox-order");
  producer.order = ((await transaction.get<number>(counter)) ?? 0) + 1;
  const rows = toRows(session, producer, take());
  for (const row of rows) putRow(transaction, row);
  transaction.put(counter, producer.order);
  return rows;
}

/** A row that another tab wrote, or an earlier page. That one may have sent it. */
export async function readRow(transaction: StoreTransaction, key: string): Promise<Row> {
  const { topic, producer, seq, lines, ids } = (await transaction.get(key)) as StoredRow;
  const row: Row = { key, topic, producer, entries: [], open: 0 };
  // No other clock than the device's spans two pages.
  const origin = deviceOrigin();
  for (const line of lines.split("\n")) {
    row.entries.push({
      topic,
      line,
      chosenId: ids[row.open],
      origin,
      row,
      seq: seq + row.open++,
      failures: 0,
      unsure: true,
    });
  }
  return row;
}
