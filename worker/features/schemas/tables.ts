import type { TableSet } from "../../kernel/index.ts";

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
