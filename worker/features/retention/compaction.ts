import { SCAN_BYTES, STEP_EVENTS, STEP_ROWS } from "../../../src/protocol/limits.ts";
import { type Entry, parseEvent, removableUpTo, type TableSet, type Topic } from "../../kernel/index.ts";
import { removeFrom } from "./remove.ts";

/** `latest` is each key's last position as far as the log has been looked at. */
export const COMPACTION_TABLES: TableSet = {
  name: "compaction",
  migrations: ["CREATE TABLE latest (key TEXT PRIMARY KEY, position INTEGER NOT NULL) WITHOUT ROWID"],
};

/** Looks at the next events, and notes which earlier ones they replace. */
function mark(topic: Topic): void {
  const { sql, state, log } = topic;
  const latest = new Map<string, number>();
  const replaced: number[] = [];
  let upTo = removableUpTo(topic);
  let events = 0;
  let bytes = 0;
  for (const { position, text } of log.entries(state.get<number>("compacted") ?? 0)) {
    if (position > upTo) break;
    const key = parseEvent(text)?.partitionkey;
    if (key != null) {
      const before =
        latest.get(key) ??
        sql.exec<{ position: number }>("SELECT position FROM latest WHERE key = ?", key).toArray()[0]?.position;
      if (before !== undefined && before < position) replaced.push(before);
      latest.set(key, position);
    }
    bytes += text.length;
    if (++events >= STEP_EVENTS || bytes >= SCAN_BYTES) {
      upTo = position;
      break;
    }
  }
  for (const [key, position] of latest) sql.exec("INSERT OR REPLACE INTO latest VALUES (?, ?)", key, position);
  state.set("compacted", upTo);
  state.set("superseded", replaced.length > 0 ? replaced.sort((a, b) => a - b) : undefined);
}

/** Rewrites the rows that hold replaced events, as many as one step may. */
function remove(topic: Topic): void {
  let left = topic.state.get<number[]>("superseded") ?? [];
  const replaced = new Set(left);
  for (let rows = 0, bytes = 0; left[0] !== undefined && rows < STEP_ROWS && bytes < SCAN_BYTES; rows++) {
    const [row] = topic.log.rows(left[0] - 1);
    if (row) removeFrom(topic, row, ({ position }) => replaced.has(position));
    left = left.filter((position) => position > (row?.last ?? Infinity));
    bytes += row?.body.length ?? 0;
  }
  topic.state.set("superseded", left.length > 0 ? left : undefined);
}

export function needsCompaction(topic: Topic, upTo = (): number => removableUpTo(topic)): boolean {
  const { settings, state } = topic;
  return (
    !!settings.compaction &&
    topic.isJson &&
    (!!state.get("superseded") || (state.get<number>("compacted") ?? 0) < upTo())
  );
}

/** One bounded step. Call it in a transaction. */
export function compact(topic: Topic): void {
  if (!needsCompaction(topic)) return;
  topic.tables.open(COMPACTION_TABLES);
  if (!topic.state.get("superseded")) mark(topic);
  remove(topic);
}

/** The most that compaction may yet take from the log. */
export function uncompacted(topic: Topic): { events: number; bytes: number } {
  const { log, state } = topic;
  if (!needsCompaction(topic, () => log.tail)) return { events: 0, bytes: 0 };
  const from = state.get("superseded") ? 0 : (state.get<number>("compacted") ?? 0);
  return { events: log.distance(from), bytes: log.bytesAfter(from) };
}

export function forgetLatest(topic: Topic, entries: Entry[]): void {
  if (!topic.tables.has(COMPACTION_TABLES)) return;
  for (const { position, text } of entries) {
    const key = parseEvent(text)?.partitionkey;
    if (key != null) topic.sql.exec("DELETE FROM latest WHERE key = ? AND position = ?", key, position);
  }
}

/** Once compaction is off, its table can go. It is built again from the log if compaction is turned on again. */
export function* dropLatest(topic: Topic): Generator<void> {
  const query = "DELETE FROM latest WHERE key IN (SELECT key FROM latest LIMIT ?)";
  while (!topic.settings.compaction && topic.tables.has(COMPACTION_TABLES)) {
    topic.state.set("compacted", undefined);
    if (topic.sql.exec(query, STEP_EVENTS).rowsWritten === 0) return;
    yield;
  }
}
