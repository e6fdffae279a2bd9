import { ignore } from "../../../client/waiting.ts";
import type { AnyEvents } from "../../../events/types.ts";
import { checkFunction } from "../../../handlers/options.ts";
import { TidelogError } from "../../../protocol/errors.ts";
import type { Database, Dialect, TableOptions } from "./database.ts";
import { type InboxOptions, type SqlInbox, sqlInbox } from "./inbox.ts";
import { checkTransaction, insertion, sqlOutbox, type TransactionalOutbox } from "./outbox.ts";

/** What is used of a `mysql2/promise` pool or connection. */
export interface MysqlQueryable {
  query(sql: string, values?: Uint8Array[]): Promise<[unknown, unknown]>;
}

export interface MysqlPool<Connection> extends MysqlQueryable {
  getConnection(): Promise<Connection>;
}

const now = "(TIMESTAMPDIFF(MICROSECOND, '1970-01-01', UTC_TIMESTAMP(3)) DIV 1000)";

const dialect: Dialect = {
  now,
  size: "LENGTH",
  byKey: " FORCE INDEX (PRIMARY)",
  outboxTable: (table) => [
    `CREATE TABLE IF NOT EXISTS ${table} (
  seq BIGINT NOT NULL AUTO_INCREMENT PRIMARY KEY,
  id VARCHAR(1024) NOT NULL DEFAULT (UUID()),
  topic VARCHAR(256) NOT NULL,
  event_key VARCHAR(1024) NOT NULL DEFAULT '',
  event MEDIUMTEXT NOT NULL,
  created_at BIGINT NOT NULL DEFAULT ${now},
  state VARCHAR(8) NOT NULL DEFAULT 'pending',
  due_at BIGINT NOT NULL DEFAULT 0,
  claim VARCHAR(32),
  attempts INT NOT NULL DEFAULT 0,
  last_error TEXT,
  INDEX by_order (state, seq),
  INDEX by_due (state, due_at)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin`,
  ],
  inboxTable: (table) => [
    `CREATE TABLE IF NOT EXISTS ${table} (
  mark CHAR(65) NOT NULL PRIMARY KEY,
  expires_at BIGINT NOT NULL,
  INDEX by_expiry (expires_at)
) ENGINE = InnoDB CHARACTER SET ascii COLLATE ascii_bin`,
  ],
};

function mysql(connection: MysqlQueryable): Database {
  checkFunction(connection?.query, "The mysql2 pool's query");
  if ("promise" in connection) {
    throw new TidelogError(
      "invalid_argument",
      'Use "mysql2/promise", or pass pool.promise(): this one takes callbacks',
    );
  }
  return {
    dialect,
    async query<Row>(sql: string, ...texts: string[]) {
      // The driver writes bytes as hexadecimal, which no SQL mode or character set can misread, as they can an escape.
      const bytes = texts.map((text) => Buffer.from(text));
      return (await connection.query(sql.replaceAll("?", "CONVERT(? USING utf8mb4)"), bytes))[0] as Row[];
    },
  };
}

/** An outbox in MySQL 8.0.13 or MariaDB 10.2 or later, on a `mysql2/promise` pool. */
export function mysqlOutbox<T extends object = AnyEvents>(
  pool: MysqlQueryable,
  options: TableOptions = {},
): TransactionalOutbox<MysqlQueryable, T> {
  const outbox = sqlOutbox(mysql(pool), options);
  return {
    ...outbox,
    async add(transaction, event) {
      checkTransaction(transaction, pool, "getConnection", "pool.getConnection()");
      const { id, sql, texts } = insertion(outbox, event);
      await mysql(transaction).query(sql, ...texts);
      return { id };
    },
  };
}

/** An inbox in MySQL or MariaDB. `work` gets the pool's connection, inside a transaction. */
export function mysqlInbox<Connection extends MysqlQueryable & { release(): void }>(
  pool: MysqlPool<Connection>,
  options: InboxOptions,
): SqlInbox<(transaction: Connection) => unknown> {
  return sqlInbox(mysql(pool), options, async ({ into, select }, work) => {
    const connection = await pool.getConnection();
    try {
      await connection.query("START TRANSACTION");
      const [inserted] = await connection.query(`INSERT IGNORE ${into}`);
      const isNew = (inserted as { affectedRows: number }).affectedRows === 1;
      if (isNew) await work(connection);
      // A deadlock undoes the whole transaction, and COMMIT would not say so.
      if (isNew && (await mysql(connection).query(select)).length === 0) {
        throw new TidelogError("handler_failed", "The transaction was rolled back while the handler ran");
      }
      await connection.query("COMMIT");
      return isNew;
    } catch (error) {
      await connection.query("ROLLBACK").catch(ignore);
      throw error;
    } finally {
      connection.release();
    }
  });
}
