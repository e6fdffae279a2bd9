import type { TopicCore } from "../topic/core.ts";

const SWEEP_ROWS = 1024;
/** A sweep looks at this many rows for each one that is added, which keeps expired rows to a fraction of the table. */
const SWEEP_RATIO = 4;

/**
 * Now and then deletes the expired rows of a table with `key` and `time` columns, going round it in key order.
 * Call it for each row that is added. An index on `time` would double the rows written; a timer would wake the topic.
 */
export function sweep({ sql, state }: TopicCore, table: "ids" | "producers", expiredBefore: number): void {
  if (Math.random() * SWEEP_ROWS >= SWEEP_RATIO) return;
  const from = state.get<string>(`sweep.${table}`) ?? "";
  const stretch = `SELECT max(key) AS last, count(*) AS count FROM (SELECT key FROM ${table} WHERE key > ? ORDER BY key LIMIT ?)`;
  const { last, count } = sql.exec<{ last: string; count: number }>(stretch, from, SWEEP_ROWS).one();
  sql.exec(`DELETE FROM ${table} WHERE key > ? AND key <= ? AND time < ?`, from, last, expiredBefore);
  state.set(`sweep.${table}`, count === SWEEP_ROWS ? last : undefined);
}
