// Deletes the expired rows of a table with `key` and `time` columns, going round it in key order. An index on `time`
// would double the rows written, and a timer would wake the topic.

import type { Topic } from "../topic.ts";

type Table = "ids" | "producers";

const SWEEP_ROWS = 1024;
/** A sweep looks at this many rows for each one that is added, which keeps expired rows to a fraction of the table. */
const SWEEP_RATIO = 4;
const RECLAIM_ROWS = 16_384;

/** Returns the key to go on from, unless the table has ended. */
function sweepFrom({ sql }: Topic, table: Table, from: string, rows: number, before: number): string | undefined {
  const stretch = `SELECT max(key) AS last, count(*) AS count FROM (SELECT key FROM ${table} WHERE key > ? ORDER BY key LIMIT ?)`;
  const { last, count } = sql.exec<{ last: string; count: number }>(stretch, from, rows).one();
  sql.exec(`DELETE FROM ${table} WHERE key > ? AND key <= ? AND time < ?`, from, last, before);
  return count === rows ? last : undefined;
}

/** Call it for each row that is added. Now and then it sweeps a stretch. */
export function sweep(topic: Topic, table: Table, before: number): void {
  if (Math.random() * SWEEP_ROWS >= SWEEP_RATIO) return;
  const key = `sweep.${table}`;
  topic.state.set(key, sweepFrom(topic, table, topic.state.get<string>(key) ?? "", SWEEP_ROWS, before));
}

export function* sweepAll(topic: Topic, table: Table, before: () => number): Generator<void> {
  for (let from: string | undefined = ""; from !== undefined; ) {
    from = sweepFrom(topic, table, from, RECLAIM_ROWS, before());
    if (from !== undefined) yield;
  }
}
