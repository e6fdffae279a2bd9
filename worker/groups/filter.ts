import { matchPattern } from "../../src/events/pattern.ts";
import type { HistoryFilter, Paging } from "../../src/protocol/groups.ts";
import { MAX_ATTRIBUTE_CHARS, PAGE_BYTES } from "../../src/protocol/limits.ts";
import { invalid, timestamp, wholeNumber } from "../http/input.ts";
import { MAX_BATCH } from "./limits.ts";

type Row = Record<string, SqlStorageValue>;

export const DEFAULT_PAGE = 100;

export function text(value: unknown, name: string): string | undefined {
  if (value == null) return undefined;
  if (typeof value === "string" && value && value.length <= MAX_ATTRIBUTE_CHARS) return value;
  throw invalid(name, `text of 1 to ${MAX_ATTRIBUTE_CHARS} characters`, value);
}

/** The rows of one table that meet some conditions. Users' values are only ever bound. */
export class Filter {
  readonly #sql: SqlStorage;
  readonly #table: string;
  readonly #conditions: string[] = ["1"];
  readonly #values: SqlStorageValue[] = [];

  constructor(sql: SqlStorage, table: string) {
    this.#sql = sql;
    this.#table = table;
  }

  /** Adds a condition, unless a value for it is `undefined`. */
  and(condition: string, ...values: (SqlStorageValue | undefined)[]): this {
    if (values.includes(undefined)) return this;
    this.#conditions.push(condition);
    this.#values.push(...(values as SqlStorageValue[]));
    return this;
  }

  andType(given: unknown): this {
    const pattern = text(given, "type");
    if (!pattern || !/[*{]/.test(pattern)) return this.and("type = ?", pattern);
    const types: string[] = [];
    for (const { type } of this.select<{ type: string }>("DISTINCT type"))
      if (matchPattern(pattern, type)) types.push(type);
    return this.and("type IN (SELECT value FROM json_each(?))", JSON.stringify(types));
  }

  /** For a table with `time`, `member`, `error` and `type`. */
  andHistory({ type, error, since, until, member }: HistoryFilter): this {
    return this.and("time >= ?", timestamp(since, "since"))
      .and("time < ?", timestamp(until, "until"))
      .and("member = ?", text(member, "member"))
      .and("instr(lower(error), lower(?))", text(error, "error"))
      .andType(type);
  }

  select<Found extends Row>(columns: string, rest = ""): SqlStorageCursor<Found> {
    const query = `SELECT ${columns} FROM ${this.#table} WHERE ${this.#conditions.join(" AND ")} ${rest}`;
    return this.#sql.exec<Found>(query, ...this.#values);
  }

  count(): number {
    return this.select<{ count: number }>("count(*) AS count").one().count;
  }

  /** One page, which also ends once its events are large. `last` is set if more rows follow it. */
  page<Found extends Row>(columns: string, order: string, limit: Paging["limit"]): { rows: Found[]; last?: Found } {
    const most = wholeNumber(limit, "limit", 1, MAX_BATCH) ?? DEFAULT_PAGE;
    const rows: Found[] = [];
    let chars = 0;
    for (const row of this.select<Found>(columns, `ORDER BY ${order} LIMIT ${most + 1}`)) {
      if (rows.length === most || chars >= PAGE_BYTES) return { rows, last: rows.at(-1) };
      rows.push(row);
      chars += typeof row.event === "string" ? row.event.length : 0;
    }
    return { rows };
  }
}

export const HISTORY_FILTERS = ["type", "error", "since", "until", "member"];
