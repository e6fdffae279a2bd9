import { quote, TidelogError } from "../../../protocol/errors.ts";
import { MAX_TABLE_CHARS, PRUNE_ROWS } from "../limits.ts";

/** What differs between the databases in the SQL that they all run. */
export interface Dialect {
  /** The database's clock, in milliseconds since 1970. Relays on several machines then need not agree on the time. */
  now: string;
  /** The function that gives the size of a text. */
  size: string;
  /** Follows the table's name in a write, so that it locks the rows that it names and no others. */
  byKey: string;
  outboxTable(table: string): string[];
  inboxTable(table: string): string[];
}

/** Runs one statement. Each `?` stands for a text; numbers are our own, and are written into the statement. */
export type Query = <Row>(sql: string, ...texts: string[]) => Promise<Row[]>;

export interface Database {
  dialect: Dialect;
  query: Query;
}

export interface TableOptions {
  /** Lower-case letters, digits and underscores. In PostgreSQL and MySQL it may start with a schema and a dot. */
  table?: string;
}

/** A table that Tidelog defines in your database. */
export interface SqlTable {
  /** The statements that create it, for your own migrations. */
  readonly sql: string;
  /** Creates it, unless it exists. */
  createTable(): Promise<void>;
}

export function checkTable(table: unknown): string {
  const fits = typeof table === "string" && table.length <= MAX_TABLE_CHARS;
  if (fits && /^([a-z_][a-z0-9_]*\.)?[a-z_][a-z0-9_]*$/.test(table)) return table;
  const demand = `up to ${MAX_TABLE_CHARS} lower-case letters, digits and underscores`;
  throw new TidelogError("invalid_argument", `table must be ${demand}, not ${quote(table)}`);
}

export function indexOn(table: string, name: string, columns: string): string {
  return `CREATE INDEX IF NOT EXISTS ${table.replace(".", "_")}_${name} ON ${table} (${columns})`;
}

export function sqlTable({ query }: Database, statements: string[]): SqlTable {
  return {
    sql: statements.map((statement) => `${statement};\n`).join(""),
    async createTable() {
      // In PostgreSQL, the second of two that create a table at once fails in spite of IF NOT EXISTS.
      for (const statement of statements) await query(statement).catch(() => query(statement));
    },
  };
}

/** A list for `IN` of numbers or hashes that were read from our own tables. */
export function listOf(keys: readonly (string | number | bigint)[]): string {
  return keys.map((key) => (/^\d{1,19}$/.test(`${key}`) ? key : `'${`${key}`.replace(/\W/g, "")}'`)).join(",");
}

/**
 * Deletes one step's worth of the rows that `where` picks, and says how many. Reading their keys first keeps InnoDB
 * from locking a range, in which it would wait for the application's open transactions, and they for it.
 */
export async function deleteSome(
  { query, dialect }: Database,
  [table, key]: [table: string, key: string],
  where: string,
  ...texts: string[]
): Promise<number> {
  const rows = await query<{ k: string }>(
    `SELECT ${key} AS k FROM ${table} WHERE ${where} LIMIT ${PRUNE_ROWS}`,
    ...texts,
  );
  if (rows.length === 0) return 0;
  const from = dialect.byKey ? `${table} FROM ${table}${dialect.byKey}` : `FROM ${table}`;
  await query(`DELETE ${from} WHERE ${key} IN (${listOf(rows.map(({ k }) => k))}) AND ${where}`, ...texts);
  return rows.length;
}

/** Repeats a step until it finds less than a full step's worth, and gives the total. */
export async function inSteps(step: () => Promise<number>): Promise<number> {
  for (let total = 0; ; ) {
    const count = await step();
    total += count;
    if (count < PRUNE_ROWS) return total;
  }
}
