import type { Cell } from "../../../src/protocol/backup.ts";
import { hash } from "../../../src/protocol/hash.ts";
import { columnsOf, fromCell, identifier, toCell } from "./cells.ts";
import { MAX_PAGE_BYTES, MEAN_PAGE_BYTES, ROW_BYTES } from "./limits.ts";

const CHANGES = ["BEFORE UPDATE", "BEFORE DELETE", "AFTER INSERT", "AFTER UPDATE"];
const MAX_MEASURED_ROWS = 1024;

export interface Rows {
  columns: string[];
  rows: Cell[][];
  /** The last row's key, unless the table has ended. */
  key?: Cell[];
}

/** Without it, a row that `INSERT OR REPLACE` removes fires no trigger. It lasts as long as the object is awake. */
export function triggerOnReplace(sql: SqlStorage): void {
  sql.exec("PRAGMA recursive_triggers = ON");
}

/**
 * A table as it was at one moment, while it goes on changing. Triggers keep each row that is changed as it first was,
 * and note each that is new. So to freeze a table copies nothing, and the feature that owns it need not know.
 */
export class FrozenTable {
  readonly #sql: SqlStorage;
  readonly #name: string;
  readonly #table: string;
  readonly #kept: string;
  /** Those of the key come first. */
  readonly #columns: string[];
  readonly #keys: number;

  /** `slot` tells it from the same table as it was at other moments. */
  constructor(sql: SqlStorage, table: string, slot: number) {
    this.#sql = sql;
    this.#name = `frozen ${slot} ${table}`;
    this.#table = identifier(table);
    this.#kept = identifier(this.#name);
    const query = "SELECT sql AS definition FROM sqlite_master WHERE name = ?";
    const { definition } = sql.exec<{ definition: string }>(query, table).one();
    if (/^CREATE VIRTUAL/i.test(definition)) throw new Error(`A dump hook must leave out the virtual table ${table}`);
    const columns = columnsOf(sql, table);
    // A row id is kept even where no column shows it, as a feature may order or name its rows by it.
    const keys = /WITHOUT\s+ROWID/i.test(definition)
      ? columns.filter(({ pk }) => pk > 0).sort((a, b) => a.pk - b.pk)
      : [{ name: "rowid" }];
    this.#columns = [...new Set([...keys, ...columns].map(({ name }) => name))];
    this.#keys = keys.length;
  }

  /** Ends what `freeze` began, for all tables. */
  static thaw(sql: SqlStorage, slot: number): void {
    const query = "SELECT type, name FROM sqlite_master WHERE name LIKE ? ORDER BY type DESC";
    for (const [type, name] of [...sql.exec(query, `frozen ${slot} %`).raw<[string, string]>()]) {
      sql.exec(`DROP ${type} ${identifier(name)}`);
    }
  }

  freeze(): void {
    const [all, keys] = [this.#own(), this.#own(this.#keys)];
    this.#sql.exec(`CREATE TABLE ${this.#kept} (existed, ${all}, PRIMARY KEY (${keys})) WITHOUT ROWID`);
    for (const change of CHANGES) {
      const existed = change.startsWith("BEFORE");
      const row = existed ? "OLD" : "NEW";
      // `OR IGNORE` would not do: the statement that fires a trigger has the say over its conflicts.
      this.#sql.exec(
        `CREATE TRIGGER ${identifier(`${this.#name} ${change}`)} ${change} ON ${this.#table}
         WHEN NOT ${this.#isKept(row)} BEGIN
           INSERT INTO ${this.#kept} (existed, ${existed ? all : keys})
           VALUES (${Number(existed)}, ${this.#of(row, existed ? undefined : this.#keys)});
         END`,
      );
    }
  }

  /** The size of the rows that are kept only for this. */
  get keptBytes(): number {
    const query = `SELECT total(${sizeOf(this.#own())}) AS bytes FROM ${this.#kept}`;
    return this.#sql.exec<{ bytes: number }>(query).one().bytes;
  }

  /** A page of the rows past a key. */
  read(after: Cell[] | undefined): Rows {
    const { count, key } = this.#measure(after?.map(fromCell));
    const rows = this.#select((columns) => columns, after?.map(fromCell), count);
    return { columns: this.#columns, rows: rows.map((row) => row.map(toCell)), key: key?.map(toCell) };
  }

  /**
   * Where a page ends. That goes by a hash of each row's key and not by the page's start, so a page whose rows have not
   * changed is the same in the next backup, whatever has been removed before it.
   */
  #measure(after: unknown[] | undefined): { count: number; key?: SqlStorageValue[] } {
    const keyAndSize = (columns: string[]): string[] => [...columns.slice(0, this.#keys), sizeOf(columns)];
    let [count, bytes, from] = [0, 0, after];
    for (let limit = 16; ; limit = Math.min(limit * 4, MAX_MEASURED_ROWS)) {
      const rows = this.#select(keyAndSize, from, limit);
      for (const key of rows) {
        const size = (key.pop() as number) + ROW_BYTES;
        const chance = (Math.imul(hash(`${key}`), 0x9e3779b1) >>> 0) / 2 ** 32;
        count++;
        bytes += size;
        if (chance < size / MEAN_PAGE_BYTES || bytes >= MAX_PAGE_BYTES) return { count, key };
        from = key;
      }
      if (rows.length < limit) return { count };
    }
  }

  #select(pick: (columns: string[]) => string[], after: unknown[] | undefined, limit: number): SqlStorageValue[][] {
    const keys = this.#own(this.#keys);
    const past = (key: string[]): string => (after ? `AND (${key}) > (${keys.map((_, at) => `?${at + 1}`)})` : "");
    const query = `
      SELECT ${pick(this.#of("live"))} FROM ${this.#table} AS live
      WHERE NOT ${this.#isKept("live")} ${past(this.#of("live", this.#keys))}
      UNION ALL SELECT ${pick(this.#own())} FROM ${this.#kept} WHERE existed ${past(keys)}
      ORDER BY ${keys.map((_, at) => at + 1)} LIMIT ?${(after?.length ?? 0) + 1}`;
    return [...this.#sql.exec(query, ...(after ?? []), limit).raw<SqlStorageValue[]>()];
  }

  #isKept(row: string): string {
    // The plus keeps SQLite from converting the kept column to the other's type, which would cost it the index.
    const same = this.#of(row, this.#keys).map((column, at) => `kept.c${at} = +${column}`);
    return `EXISTS (SELECT 1 FROM ${this.#kept} AS kept WHERE ${same.join(" AND ")})`;
  }

  /** The first `count` columns of a row of the table. */
  #of(row: string, count?: number): string[] {
    return this.#columns.slice(0, count).map((column) => `${row}.${identifier(column)}`);
  }

  /** The same of a kept row. */
  #own(count?: number): string[] {
    return this.#columns.slice(0, count).map((_, at) => `c${at}`);
  }
}

function sizeOf(columns: string[]): string {
  return columns.map((column) => `coalesce(octet_length(${column}), 0)`).join(" + ");
}
