// One shape for each database, so that one suite serves all. `begin()` gives a transaction that adds events.

import mysql from "mysql2/promise";
import pg from "pg";
import * as sql from "../../../src/node/bridge/index.ts";

function pooled({ pool, connect, rowsOf, outbox, inbox }) {
  return {
    pool,
    query: async (text) => rowsOf(await pool.query(text)),
    outbox: (options, on = pool) => outbox(on, options),
    inbox: (options) => inbox(pool, options),
    /** An inbox's work: these statements, in its transaction. */
    work:
      (...statements) =>
      async (transaction) => {
        for (const statement of statements) await transaction.query(statement);
      },
    async begin() {
      const connection = await connect();
      const end = (how) => connection.query(how).finally(() => connection.release());
      await connection.query("BEGIN");
      return {
        connection,
        add: (box, event) => box.add(connection, event),
        commit: () => end("COMMIT"),
        rollback: () => end("ROLLBACK"),
      };
    },
    close: () => pool.end(),
  };
}

export function openPostgres(port) {
  const pool = new pg.Pool({ host: "127.0.0.1", port, user: "postgres" }).on("error", () => {});
  const connect = () => pool.connect();
  return pooled({ pool, connect, rowsOf: ({ rows }) => rows, outbox: sql.postgresOutbox, inbox: sql.postgresInbox });
}

export function openMariadb(port) {
  const pool = mysql.createPool({ host: "127.0.0.1", port, user: "root", database: "test" });
  const connect = () => pool.getConnection();
  return pooled({ pool, connect, rowsOf: ([rows]) => rows, outbox: sql.mysqlOutbox, inbox: sql.mysqlInbox });
}

export function openD1(db) {
  return {
    query: async (text) => (await db.prepare(text).all()).results,
    outbox: (options) => sql.d1Outbox(db, options),
    inbox: (options) => sql.d1Inbox(db, options),
    work:
      (...statements) =>
      () =>
        statements.map((statement) => db.prepare(statement)),
    async begin() {
      const batch = [];
      const failing = db.prepare("SELECT abs(-9223372036854775807 - 1)");
      return {
        add: async (box, event) => void batch.push(box.statement(event)),
        commit: () => db.batch(batch),
        rollback: () => db.batch([...batch, failing]).catch(() => {}),
      };
    },
    close() {},
  };
}
