import type { AnyEvents } from "../../../events/types.ts";
import { checkFunction } from "../../../handlers/options.ts";
import { TidelogError } from "../../../protocol/errors.ts";
import { type Database, type Dialect, indexOn, type TableOptions } from "./database.ts";
import { type InboxOptions, type SqlInbox, sqlInbox } from "./inbox.ts";
import { insertion, type OutboxEvent, type SqlOutbox, sqlOutbox } from "./outbox.ts";

export interface D1Statement<Self> {
  bind(...values: unknown[]): Self;
  all(): Promise<{ results: unknown[] }>;
}

/** What is used of a D1 binding. */
export interface D1Binding<Statement> {
  prepare(sql: string): Statement;
  batch(statements: Statement[]): Promise<unknown>;
}

export interface D1Outbox<Statement, T extends object = AnyEvents> extends SqlOutbox {
  /** The statement that adds an event. Put it in your `batch`, and the event is published only if that commits. */
  statement(event: OutboxEvent<T>): Statement;
}

const now = "CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)";

const dialect: Dialect = {
  now,
  size: "length",
  byKey: "",
  outboxTable: (table) => [
    `CREATE TABLE IF NOT EXISTS ${table} (
  seq INTEGER PRIMARY KEY AUTOINCREMENT,
  id TEXT NOT NULL DEFAULT (lower(hex(randomblob(16)))),
  topic TEXT NOT NULL,
  event_key TEXT NOT NULL DEFAULT '',
  event TEXT NOT NULL,
  created_at INTEGER NOT NULL DEFAULT (${now}),
  state TEXT NOT NULL DEFAULT 'pending',
  due_at INTEGER NOT NULL DEFAULT 0,
  claim TEXT,
  attempts INTEGER NOT NULL DEFAULT 0,
  last_error TEXT
)`,
    indexOn(table, "order", "state, seq"),
    indexOn(table, "due", "state, due_at"),
  ],
  inboxTable: (table) => [
    `CREATE TABLE IF NOT EXISTS ${table} (mark TEXT PRIMARY KEY, expires_at INTEGER NOT NULL) WITHOUT ROWID`,
    indexOn(table, "expiry", "expires_at"),
  ],
};

function d1<Statement extends D1Statement<Statement>>(db: D1Binding<Statement>): Database {
  checkFunction(db?.prepare, "The D1 binding's prepare");
  return {
    dialect,
    async query<Row>(sql: string, ...texts: string[]) {
      const statement = db.prepare(sql).bind(...texts);
      return (await statement.all()).results as Row[];
    },
  };
}

/** An outbox in Cloudflare D1. To type its events, give both: `d1Outbox<D1PreparedStatement, Shop>(env.DB)`. */
export function d1Outbox<Statement extends D1Statement<Statement>, T extends object = AnyEvents>(
  db: D1Binding<Statement>,
  options: TableOptions = {},
): D1Outbox<Statement, T> {
  const outbox = sqlOutbox(d1(db), options);
  return {
    ...outbox,
    statement(event) {
      const { sql, texts } = insertion(outbox, event);
      return db.prepare(sql).bind(...texts);
    },
  };
}

/** An inbox in D1, which has batches and no open transactions: `work` returns the statements to commit. */
export function d1Inbox<Statement extends D1Statement<Statement>>(
  db: D1Binding<Statement>,
  options: InboxOptions,
): SqlInbox<() => Statement[] | Promise<Statement[]>> {
  const database = d1(db);
  return sqlInbox(database, options, async ({ into, select }, work) => {
    const isMarked = async (): Promise<boolean> => (await database.query(select)).length > 0;
    if (await isMarked()) return false;
    const statements = await work();
    if (!Array.isArray(statements)) {
      throw new TidelogError("invalid_argument", "With D1, work must return a list of statements and not run them");
    }
    try {
      await db.batch([db.prepare(`INSERT ${into}`), ...statements]);
      return true;
    } catch (error) {
      // If another delivery came first, the mark's key has failed this whole batch.
      if (await isMarked()) return false;
      throw error;
    }
  });
}
