import type { RegisteredType } from "../../src/protocol/schemas.ts";
import type { TopicCore } from "../topic/core.ts";
import type { TableSet } from "../topic/tables.ts";

export const SCHEMA_TABLES: TableSet = {
  name: "schemas",
  migrations: [
    `CREATE TABLE schema_types (type TEXT PRIMARY KEY, entry TEXT NOT NULL) WITHOUT ROWID;
     CREATE TABLE schema_versions (
       type TEXT NOT NULL, version INTEGER NOT NULL, schema TEXT NOT NULL, PRIMARY KEY (type, version)
     );
     CREATE TABLE schema_history (id INTEGER PRIMARY KEY, type TEXT NOT NULL, version INTEGER NOT NULL, schema TEXT NOT NULL);
     CREATE INDEX schema_history_type ON schema_history (type)`,
  ],
};

const loaded = new WeakMap<TopicCore, ReadonlyMap<string, RegisteredType>>();

/** The registered types, without their schemas, in the order of their names. They are read once and then held. */
export function registeredTypes(core: TopicCore): ReadonlyMap<string, RegisteredType> {
  let types = loaded.get(core);
  if (!types) {
    const rows = core.tables.has(SCHEMA_TABLES)
      ? core.sql.exec("SELECT type, entry FROM schema_types ORDER BY type").raw<[string, string]>()
      : [];
    types = new Map(Array.from(rows, ([type, entry]) => [type, JSON.parse(entry)]));
    loaded.set(core, types);
  }
  return types;
}

/** Call it after a change to `schema_types`. */
export function forgetTypes(core: TopicCore): void {
  loaded.delete(core);
}
