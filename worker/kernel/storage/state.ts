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
  /** While `together` runs: the values that it has yet to write. */
  #unwritten: Set<string> | undefined;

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
      this.#unwritten?.delete(key);
      return;
    }
    this.#tables.open(STATE_TABLES);
    if (this.#unwritten) this.#unwritten.add(key);
    else this.#sql.exec("INSERT OR REPLACE INTO state VALUES (?, ?)", key, JSON.stringify(value));
    values.set(key, value);
  }

  /** Writes each value once, however often `work` sets it. Call it in a transaction that fails if any within it does. */
  together<T>(work: () => T): T {
    const unwritten = new Set<string>();
    this.#unwritten = unwritten;
    try {
      const result = work();
      this.#unwritten = undefined;
      for (const key of unwritten) this.set(key, this.get(key));
      return result;
    } finally {
      this.#unwritten = undefined;
    }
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
