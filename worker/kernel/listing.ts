import { TidelogError } from "../../src/protocol/errors.ts";
import { PAGE_BYTES } from "../../src/protocol/limits.ts";
import { attributeText, wholeNumber } from "./input.ts";
import type { Topic } from "./topic.ts";
import { TypeFilter } from "./type-filter.ts";

type Columns = Record<string, SqlStorageValue>;
type Condition = [sql: string, ...values: (SqlStorageValue | undefined)[]];

export const DEFAULT_LISTED_ROWS = 100;
const MAX_LISTED_ROWS = 1000;
/** A count that reads more rows than this is not made again for a later page, even if the topic has changed. */
const CHEAP_COUNT_ROWS = 2000;

/** The `limit` of a list that gives a full page to whoever asks for more. */
export function listLimit(limit: unknown): number {
  return Math.min(wholeNumber(limit, "limit", 1) ?? DEFAULT_LISTED_ROWS, MAX_LISTED_ROWS);
}

/** The rows of one table that meet some conditions, a page at a time. Users' values are only ever bound. */
export class Listing {
  readonly #topic: Topic;
  readonly #table: string;
  readonly #conditions: Condition[] = [["1"]];
  #pattern: string | undefined;
  #types = new TypeFilter(undefined);

  /** The table must have a `type` column. */
  constructor(topic: Topic, table: string) {
    this.#topic = topic;
    this.#table = table;
  }

  /** Adds a condition, unless a value for it is `undefined`. */
  and(...condition: Condition): this {
    if (!condition.includes(undefined)) this.#conditions.push(condition);
    return this;
  }

  andType(given: unknown): this {
    const pattern = attributeText(given, "type");
    if (!pattern || !/[*{]/.test(pattern)) return this.and("type = ?", pattern);
    this.#pattern = pattern;
    this.#types = new TypeFilter([pattern]);
    return this;
  }

  /** `columns` must include `type`. `more` is a condition for this query alone. */
  *select<Found extends Columns>(columns: string, rest = "", more: Condition = ["1"]): Generator<Found, number> {
    const conditions = [...this.#conditions, more];
    const query = `SELECT ${columns} FROM ${this.#table} WHERE ${conditions.map(([sql]) => sql).join(" AND ")} ${rest}`;
    const rows = this.#topic.sql.exec<Found>(query, ...conditions.flatMap(([, ...values]) => values));
    for (const row of rows) {
      const matches = this.#types.matches(row.type as string);
      if (matches) yield row;
      else if (matches === undefined) {
        throw new TidelogError("limit_exceeded", "There are too many types to match with this pattern: name one type");
      }
    }
    return rows.rowsRead;
  }

  /** How many rows match. On a large table, a later page is told what was counted for an earlier one. */
  count(isLaterPage: boolean): number {
    const { cache, sql } = this.#topic;
    const key = JSON.stringify([this.#table, this.#conditions, this.#pattern]);
    const { changes } = sql.exec("SELECT total_changes() AS changes").one();
    const known = cache.get<{ count: number; changes: unknown; isCheap: boolean }>(key);
    if (known && (known.changes === changes || (isLaterPage && !known.isCheap))) return known.count;
    const counts = this.select<{ count: number }>("type, count(*) AS count", this.#pattern && "GROUP BY type");
    let count = 0;
    let next = counts.next();
    for (; !next.done; next = counts.next()) count += next.value.count;
    return cache.set(key, { count, changes, isCheap: next.value <= CHEAP_COUNT_ROWS }).count;
  }

  /**
   * One page, which also ends once its events are large. `last` is set if more rows follow it. `ranges` are taken one
   * after the other, for a cursor that one condition could not find in an index.
   */
  page<Found extends Columns>(
    columns: string,
    order: string,
    limit: unknown,
    ...ranges: Condition[]
  ): { rows: Found[]; last?: Found } {
    const most = wholeNumber(limit, "limit", 1, MAX_LISTED_ROWS) ?? DEFAULT_LISTED_ROWS;
    const ordered = `ORDER BY ${order} LIMIT ${this.#pattern ? -1 : most + 1}`;
    const rows: Found[] = [];
    let chars = 0;
    for (const range of ranges) {
      for (const row of this.select<Found>(columns, ordered, range)) {
        if (rows.length === most || chars >= PAGE_BYTES) return { rows, last: rows.at(-1) };
        rows.push(row);
        chars += typeof row.event === "string" ? row.event.length : 0;
      }
    }
    return { rows };
  }
}
