// The rows that tell a resend from a new event name their subject and their id. An erasure cannot delete them, or a
// resend would bring its event back. So it puts a fingerprint in place of the key.

import { STEP_EVENTS } from "../../../src/protocol/limits.ts";
import type { ErasureSteps } from "../erasure.ts";
import { fingerprint } from "../log/fingerprint.ts";
import type { Topic } from "../topic.ts";

type Table = "ids" | "producers";

export function veil({ sql }: Topic, table: Table, key: string): void {
  sql.exec(`UPDATE OR REPLACE ${table} SET key = ? WHERE key = ?`, fingerprint(key), key);
}

/** A key is a JSON list that starts with its subject. */
export function* veilSubject(topic: Topic, table: Table, subject: string): ErasureSteps {
  const start = `[${JSON.stringify(subject)}`;
  const query = `SELECT key FROM ${table} WHERE key > ? AND key < ? LIMIT ${STEP_EVENTS}`;
  for (; ; yield) {
    const rows = topic.sql.exec<{ key: string }>(query, `${start},`, `${start}-`).toArray();
    for (const { key } of rows) veil(topic, table, key);
    if (rows.length < STEP_EVENTS) return;
  }
}

/** What `find` gives for a key, or else for its fingerprint. */
export function findVeiled<T>(topic: Topic, key: string, find: (key: string) => T | undefined): T | undefined {
  return find(key) ?? (topic.erasures.isUsed ? find(fingerprint(key)) : undefined);
}
