import { ignore } from "../../../client/waiting.ts";
import type { AnyEvents } from "../../../events/types.ts";
import { checkFunction } from "../../../handlers/options.ts";
import { TidelogError } from "../../../protocol/errors.ts";
import { type Database, type Dialect, indexOn, type TableOptions } from "./database.ts";
import { type InboxOptions, type SqlInbox, sqlInbox } from "./inbox.ts";
import { checkTransaction, insertion, sqlOutbox, type TransactionalOutbox } from "./outbox.ts";

/** What is used of a `pg` pool or client. */
export interface PostgresQueryable {
  query(sql: string, values?: unknown[]): Promise<{ rows: unknown[]; rowCount: number | null; command: string }>;
}

export interface PostgresPoolClient extends PostgresQueryable {
  release(destroy?: boolean): void;
  on(event: "error", listener: () => void): unknown;
  off(event: "error", listener: () => void): unknown;
}

export interface PostgresPool<Connection> extends PostgresQueryable {
  connect(): Promise<Connection>;
  /** Never used. `pg` declares this overload last, and inference pairs overloads from the last. */
  connect(callback: never): void;
}

const now = "CAST(EXTRACT(EPOCH FROM statement_timestamp()) * 1000 AS BIGINT)";

const dialect: Dialect = {
  now,
  size: "octet_length",
  byKey: "",
  outboxTable: (table) => [
    `CREATE TABLE IF NOT EXISTS ${table} (
  seq BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  id TEXT NOT NULL DEFAULT gen_random_uuid(),
  topic TEXT NOT NULL,
  event_key TEXT NOT NULL DEFAULT '',
  event TEXT NOT NULL,
  created_at BIGINT NOT NULL DEFAULT ${now},
  state TEXT NOT NULL DEFAULT 'pending',
  due_at BIGINT NOT NULL DEFAULT 0,
  claim TEXT,
  attempts INTEGER NOT NULL DEFAULT 0,
  last_error TEXT
)`,
    indexOn(table, "order", "state, seq"),
    indexOn(table, "due", "state, due_at"),
  ],
  inboxTable: (table) => [
    `CREATE TABLE IF NOT EXISTS ${table} (mark TEXT PRIMARY KEY, expires_at BIGINT NOT NULL)`,
    indexOn(table, "expiry", "expires_at"),
  ],
};

function postgres(connection: PostgresQueryable): Database {
  checkFunction(connection?.query, "The pg pool's query");
  return {
    dialect,
    async query<Row>(sql: string, ...texts: string[]) {
      let place = 0;
      const numbered = sql.replaceAll("?", () => `$${++place}`);
      return (await connection.query(numbered, texts)).rows as Row[];
    },
  };
}

/** An outbox in PostgreSQL 13 or later, on a `pg` pool. */
export function postgresOutbox<T extends object = AnyEvents>(
  pool: PostgresQueryable,
  options: TableOptions = {},
): TransactionalOutbox<PostgresQueryable, T> {
  const outbox = sqlOutbox(postgres(pool), options);
  return {
    ...outbox,
    async add(transaction, event) {
      checkTransaction(transaction, pool, "idleCount", "pool.connect()");
      const { id, sql, texts } = insertion(outbox, event);
      await postgres(transaction).query(sql, ...texts);
      return { id };
    },
  };
}

/** An inbox in PostgreSQL. `work` gets the pool's client, inside a transaction. */
export function postgresInbox<Connection extends PostgresPoolClient>(
  pool: PostgresPool<Connection>,
  options: InboxOptions,
): SqlInbox<(transaction: Connection) => unknown> {
  return sqlInbox(postgres(pool), options, async ({ into }, work) => {
    const client = await pool.connect();
    // A client that loses its server emits an error besides failing its query, and unheard that ends the process.
    client.on("error", ignore);
    let isBroken = false;
    try {
      await client.query("BEGIN");
      const isNew = (await client.query(`INSERT ${into} ON CONFLICT DO NOTHING`)).rowCount === 1;
      if (isNew) await work(client);
      if ((await client.query("COMMIT")).command === "COMMIT") return isNew;
      throw new TidelogError(
        "handler_failed",
        "A statement failed and its error was caught, so PostgreSQL rolled back",
      );
    } catch (error) {
      await client.query("ROLLBACK").catch(() => {
        isBroken = true;
      });
      throw error;
    } finally {
      client.release(isBroken);
      if (!isBroken) client.off("error", ignore);
    }
  });
}
