import type { TableSet } from "../../kernel/index.ts";

/**
 * A group whose handlers succeed writes only its row in `groups`. `group_held` has what must wait outside its window,
 * and `group_failures` a copy of each event that has failed: a dead letter once it has a `reason`.
 */
export const GROUP_TABLES: TableSet = {
  name: "groups",
  migrations: [
    `CREATE TABLE groups (id INTEGER PRIMARY KEY, standing TEXT NOT NULL, open TEXT NOT NULL);
    CREATE TABLE group_held (
      grp INTEGER NOT NULL, first INTEGER NOT NULL, key INTEGER NOT NULL, due INTEGER, positions TEXT NOT NULL,
      PRIMARY KEY (grp, first)
    ) WITHOUT ROWID;
    CREATE INDEX group_held_key ON group_held (grp, key, first);
    CREATE INDEX group_held_due ON group_held (grp, due, first) WHERE due IS NOT NULL;
    CREATE TABLE group_failures (
      grp INTEGER NOT NULL, position INTEGER NOT NULL, key INTEGER NOT NULL, reason TEXT,
      failures INTEGER NOT NULL, expiries INTEGER NOT NULL, first INTEGER NOT NULL, time INTEGER NOT NULL,
      type TEXT NOT NULL, member TEXT NOT NULL, error TEXT NOT NULL, event TEXT NOT NULL,
      UNIQUE (grp, position)
    );
    CREATE TABLE group_records (
      id INTEGER PRIMARY KEY, grp INTEGER NOT NULL, position INTEGER NOT NULL, time INTEGER NOT NULL,
      status TEXT NOT NULL, attempt INTEGER NOT NULL, duration REAL NOT NULL, event_id TEXT NOT NULL,
      type TEXT NOT NULL, member TEXT NOT NULL, trace_id TEXT, error TEXT
    )`,
  ],
};
