import type { TableSet, Topic } from "../../kernel/index.ts";

/**
 * `key_events` has a row for each event that is kept. Retention and compaction take a key's oldest events first, and
 * `key_removed` has the last that they took, so a key's version never goes down and its rows have no holes.
 */
export const KEY_TABLES: TableSet = {
  name: "keys",
  migrations: [
    `CREATE TABLE key_events (
       key TEXT NOT NULL, version INTEGER NOT NULL, position INTEGER NOT NULL, time INTEGER NOT NULL,
       PRIMARY KEY (key, version)
     ) WITHOUT ROWID;
     CREATE TABLE key_removed (key TEXT PRIMARY KEY, version INTEGER NOT NULL, time INTEGER NOT NULL) WITHOUT ROWID;
     CREATE TABLE key_snapshots (
       key TEXT NOT NULL, owner TEXT NOT NULL, name TEXT NOT NULL, version INTEGER NOT NULL, state TEXT NOT NULL,
       PRIMARY KEY (key, owner, name)
     )`,
  ],
};

type Mark = { version: number; time: number };

const NONE: Mark = { version: 0, time: 0 };

/** A key as it is stored. SQLite would make one character of all lone surrogates, and JSON keeps them apart. */
export function stored(key: string): string {
  return JSON.stringify(key);
}

/** Where each version of each key is in the log. Each method costs the rows that it gives, and a few look-ups. */
export class KeyIndex {
  readonly #sql: SqlStorage;

  constructor({ sql }: Topic) {
    this.#sql = sql;
  }

  /** Whether any key's first events have left the log. */
  get hasRemoved(): boolean {
    return this.#sql.exec("SELECT 1 FROM key_removed LIMIT 1").toArray().length > 0;
  }

  /** The last of the key's events that has left the log. */
  removed(key: string): Mark {
    return (
      this.#sql.exec<Mark>("SELECT version, time FROM key_removed WHERE key = ?", stored(key)).toArray()[0] ?? NONE
    );
  }

  version(key: string): number {
    const query = `SELECT coalesce(
      (SELECT max(version) FROM key_events WHERE key = ?1), (SELECT version FROM key_removed WHERE key = ?1), 0
    ) AS version`;
    return this.#sql.exec<Mark>(query, stored(key)).one().version;
  }

  /** The last version whose position or time is at most `bound`. Those that were removed all count. */
  versionAt(key: string, column: "position" | "time", bound: number): number {
    const query = `SELECT ${column} AS value FROM key_events WHERE key = ? AND version = ?`;
    let low = this.removed(key).version;
    let high = this.version(key);
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (this.#sql.exec<{ value: number }>(query, stored(key), middle).one().value <= bound) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** The positions of up to `limit` events past a version. */
  positions(key: string, after: number, limit: number): number[] {
    const query = "SELECT position FROM key_events WHERE key = ? AND version > ? ORDER BY version LIMIT ?";
    return Array.from(this.#sql.exec(query, stored(key), after, limit).raw<[number]>(), ([position]) => position);
  }

  add(key: string, position: number, time: number): void {
    this.#sql.exec("INSERT INTO key_events VALUES (?, ?, ?, ?)", stored(key), this.version(key) + 1, position, time);
  }

  /** Drops the key's events up to a position. */
  remove(key: string, position: number): void {
    const version = this.versionAt(key, "position", position);
    const note =
      "INSERT OR REPLACE INTO key_removed SELECT key, version, time FROM key_events WHERE key = ? AND version = ?";
    this.#sql.exec(note, stored(key), version);
    this.#sql.exec("DELETE FROM key_events WHERE key = ? AND version <= ?", stored(key), version);
  }
}
