import type { TableSet, Tables } from "./tables.ts";

export const STATE_TABLES: TableSet = {
  name: "state",
  migrations: ["CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID"],
};

/** A few small JSON values that features keep by name. All are held in memory; treat what `get` returns as frozen. */
export class State {
  readonly #sql: SqlStorage;
  readonly #tables: Tables;
  #values: Map<string, unknown> | undefined;

  constructor(sql: SqlStorage, tables: Tables) {
    this.#sql = sql;
    this.#tables = tables;
  }

  get<T>(key: string): T | undefined {
    return this.#all().get(key) as T | undefined;
  }

  /** `undefined` deletes the value. */
  set<T>(key: string, value: T | undefined): void {
    const values = this.#all();
    if (value === undefined) {
      if (values.has(key)) this.#sql.exec("DELETE FROM state WHERE key = ?", key);
      values.delete(key);
      return;
    }
    this.#tables.open(STATE_TABLES);
    this.#sql.exec("INSERT OR REPLACE INTO state VALUES (?, ?)", key, JSON.stringify(value));
    values.set(key, value);
  }

  forget(): void {
    this.#values = undefined;
  }

  #all(): Map<string, unknown> {
    if (!this.#values) {
      const rows = this.#tables.has(STATE_TABLES)
        ? this.#sql.exec("SELECT key, value FROM state").raw<[string, string]>()
        : [];
      this.#values = new Map(Array.from(rows, ([key, value]) => [key, JSON.parse(value)]));
    }
    return this.#values;
  }
}
