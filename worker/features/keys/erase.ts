import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { STEP_EVENTS } from "../../../src/protocol/limits.ts";
import {
  type Entry,
  type Erasure,
  type ErasureSteps,
  parseEvent,
  scanInSteps,
  type TableSet,
  type Topic,
} from "../../kernel/index.ts";
import { isIndexed } from "./build.ts";
import { KEY_TABLES, type KeyIndex, stored } from "./key-index.ts";

/**
 * An erased event keeps its row in the index, so that later versions stay as they are. `key_erased` counts such events,
 * and `key_ending` has the keys that have no other, until they are forgotten.
 */
export const KEY_ERASURE_TABLES: TableSet = {
  name: "key erasures",
  migrations: [
    `CREATE TABLE key_erased (key TEXT PRIMARY KEY, events INTEGER NOT NULL) WITHOUT ROWID;
     CREATE TABLE key_ending (key TEXT PRIMARY KEY) WITHOUT ROWID`,
  ],
};

/** How many of a key's events have been erased. */
export function erasedOf({ sql, tables }: Topic, key: string): number {
  if (!tables.has(KEY_ERASURE_TABLES)) return 0;
  const query = "SELECT events FROM key_erased WHERE key = ?";
  return sql.exec<{ events: number }>(query, stored(key)).toArray()[0]?.events ?? 0;
}

/** Refuses a state that was built when another number of the key's events had been erased. */
export function checkErased(topic: Topic, key: string, known: number): void {
  const erased = erasedOf(topic, key);
  if (erased === known) return;
  const message = `${erased} of the events of ${quote(key)} are erased, not ${known}: read it from its start, with erased=${erased}. An older client must be upgraded`;
  throw new TidelogError("conflict", message, { details: { erased } });
}

/** `from` is the first version that the erased events are in. */
function noteErased(topic: Topic, index: KeyIndex, key: string, events: number, from: number): void {
  const { sql } = topic;
  topic.tables.open(KEY_ERASURE_TABLES);
  sql.exec("DELETE FROM key_snapshots WHERE key = ? AND version >= ?", stored(key), from);
  sql.exec("INSERT OR REPLACE INTO key_erased VALUES (?, ?)", stored(key), events);
  if (events >= index.version(key)) sql.exec("INSERT OR IGNORE INTO key_ending VALUES (?)", stored(key));
}

/** These have been erased from the log. */
export function eraseEntries(topic: Topic, index: KeyIndex, entries: Entry[]): void {
  const indexed = entries.filter(({ position }) => isIndexed(topic, position));
  for (const [key, own] of Map.groupBy(indexed, ({ text }) => parseEvent(text)?.partitionkey)) {
    if (key == null) continue;
    const from = index.versionAt(key, "position", (own[0] as Entry).position);
    noteErased(topic, index, key, erasedOf(topic, key) + own.length, from);
  }
}

/** Takes a key's rows from the newest down, so that it is whole after each step. A new event of the key stops it. */
function* forgetEnded(topic: Topic, index: KeyIndex): ErasureSteps {
  const { sql } = topic;
  for (let rows = 0; topic.tables.has(KEY_ERASURE_TABLES); ) {
    const [row] = sql.exec<{ key: string }>("SELECT key FROM key_ending LIMIT 1").toArray();
    if (!row) return;
    const key: string = JSON.parse(row.key);
    const version = index.version(key);
    const left = version - STEP_EVENTS;
    if (erasedOf(topic, key) < version) sql.exec("DELETE FROM key_ending WHERE key = ?", row.key);
    else if (left > index.removed(key).version) {
      rows += sql.exec("DELETE FROM key_events WHERE key = ? AND version > ?", row.key, left).rowsWritten;
      sql.exec("UPDATE key_erased SET events = ? WHERE key = ?", left, row.key);
    } else {
      for (const table of ["events", "removed", "snapshots", "erased", "ending"]) {
        rows += sql.exec(`DELETE FROM key_${table} WHERE key = ?`, row.key).rowsWritten;
      }
    }
    if (++rows < STEP_EVENTS) continue;
    rows = 0;
    yield;
  }
}

/** Erases what the log could not lead to: a key's events that it had lost, and the snapshots that an author stored. */
export function* eraseFromKeys(topic: Topic, index: KeyIndex, erasure: Erasure): ErasureSteps {
  const { sql } = topic;
  const { key, authid } = erasure.selector;
  if (!topic.tables.has(KEY_TABLES)) return;
  // A fork's index has only what its own log has held.
  const events = key === undefined || erasure.isInherited ? 0 : index.versionAt(key, "position", erasure.upTo);
  if (key !== undefined && events > erasedOf(topic, key)) noteErased(topic, index, key, events, 1);
  if (authid !== undefined && !erasure.isInherited) {
    const query = "SELECT rowid AS at, owner FROM key_snapshots WHERE rowid > ? ORDER BY rowid";
    yield* scanInSteps<{ at: number; owner: string }>(sql, query, (rows) => {
      for (const { at, owner } of rows)
        if (owner === stored(authid)) sql.exec("DELETE FROM key_snapshots WHERE rowid = ?", at);
    });
  }
  yield* forgetEnded(topic, index);
}
