import { milliseconds } from "../../src/protocol/duration.ts";
import type { CloudEvent } from "../../src/protocol/envelope.ts";
import { ID_MEMORY_MS } from "../../src/protocol/limits.ts";
import { handlingFor } from "../schemas/handling.ts";
import type { TopicCore } from "../topic/core.ts";
import type { TableSet } from "../topic/tables.ts";
import { sweep } from "./sweep.ts";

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

function windowStart(core: TopicCore): number {
  return Date.now() - milliseconds(core.settings.deduplicationWindow ?? ID_MEMORY_MS);
}

/** The position at which an id was stored within the window. */
export function findId(core: TopicCore, key: string): number | undefined {
  if (!core.tables.has(ID_TABLES)) return undefined;
  const query = "SELECT position FROM ids WHERE key = ? AND time > ?";
  return core.sql.exec<{ position: number }>(query, key, windowStart(core)).toArray()[0]?.position;
}

export function rememberId(core: TopicCore, key: string, position: number, type: string): void {
  const own = handlingFor(core, () => type).deduplicationWindow;
  // A type's own window is stored as a shift of the time, so that one bound serves every look-up and sweep.
  const time = own === undefined ? Date.now() : windowStart(core) + milliseconds(own);
  core.tables.open(ID_TABLES);
  core.sql.exec("INSERT OR REPLACE INTO ids VALUES (?, ?, ?)", key, position, time);
  sweep(core, "ids", windowStart(core));
}
