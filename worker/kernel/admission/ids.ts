import { milliseconds } from "../../../src/protocol/duration.ts";
import type { CloudEvent } from "../../../src/protocol/envelope.ts";
import { ID_MEMORY_MS } from "../../../src/protocol/limits.ts";
import type { Hooks } from "../hooks.ts";
import { parseEvent } from "../log/message.ts";
import type { TableSet } from "../storage/tables.ts";
import { handlingOf, SCHEDULED, type Topic } from "../topic.ts";
import { sweep, sweepAll } from "./sweep.ts";
import { findVeiled, veil, veilSubject } from "./veil.ts";

export const ID_TABLES: TableSet = {
  name: "ids",
  migrations: [
    "CREATE TABLE ids (key TEXT PRIMARY KEY, position INTEGER NOT NULL, time INTEGER NOT NULL) WITHOUT ROWID",
  ],
};

/** The subject is part of the key, so that nobody can use up another's ids. */
export function idKey(subject: string, { source, id }: CloudEvent): string {
  return JSON.stringify([subject, source, id]);
}

function windowStart(topic: Topic): number {
  return Date.now() - milliseconds(topic.settings.deduplicationWindow ?? ID_MEMORY_MS);
}

/** The position at which an id was stored within the window. */
export function findId(topic: Topic, key: string): number | undefined {
  if (!topic.tables.has(ID_TABLES)) return undefined;
  const query = "SELECT position FROM ids WHERE key = ? AND time > ?";
  return findVeiled(
    topic,
    key,
    (each) => topic.sql.exec<{ position: number }>(query, each, windowStart(topic)).toArray()[0]?.position,
  );
}

export function rememberId(topic: Topic, key: string, position: number, type: string): void {
  const own = handlingOf(topic, () => type).deduplicationWindow;
  // A type's own window is stored as a shift of the time, so that one bound serves every look-up and sweep.
  const time = own === undefined ? Date.now() : windowStart(topic) + milliseconds(own);
  topic.tables.open(ID_TABLES);
  topic.sql.exec("INSERT OR REPLACE INTO ids VALUES (?, ?, ?)", key, position, time);
  sweep(topic, "ids", windowStart(topic));
}

/** An id that leads to `SCHEDULED` now leads to `position`, or with none is free again. */
export function moveId({ sql, tables }: Topic, key: string, position?: number): void {
  if (!tables.has(ID_TABLES)) return;
  if (position === undefined) sql.exec("DELETE FROM ids WHERE key = ? AND position = ?", key, SCHEDULED);
  else sql.exec("UPDATE ids SET position = ? WHERE key = ? AND position = ?", position, key, SCHEDULED);
}

/** For an event that is erased: its id still tells a resend, and can no longer be read. */
export function veilId(topic: Topic, event: CloudEvent | undefined): void {
  if (event && topic.tables.has(ID_TABLES)) veil(topic, "ids", idKey(event.authid ?? "", event));
}

export function idHooks(topic: Topic): Hooks {
  return {
    reclaim: () => (topic.tables.has(ID_TABLES) ? sweepAll(topic, "ids", () => windowStart(topic)) : []),
    removing(entries, isErasure) {
      if (isErasure) for (const { text } of entries) veilId(topic, parseEvent(text));
    },
    erase: ({ selector: { authid } }) =>
      authid && topic.tables.has(ID_TABLES) ? veilSubject(topic, "ids", authid) : [],
  };
}
