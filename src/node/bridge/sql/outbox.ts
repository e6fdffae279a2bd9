import type { AnyEvents, EventType } from "../../../events/types.ts";
import { checkCount } from "../../../handlers/options.ts";
import { type EventOptions, encodeDraft, toDraft } from "../../../protocol/draft.ts";
import { TidelogError } from "../../../protocol/errors.ts";
import { isRecord } from "../../../protocol/json.ts";
import { checkTopicName, randomId } from "../../../protocol/names.ts";
import { PRUNE_ROWS } from "../limits.ts";
import {
  checkTable,
  type Database,
  deleteSome,
  inSteps,
  listOf,
  type SqlTable,
  sqlTable,
  type TableOptions,
} from "./database.ts";
import { OutboxRows } from "./outbox-rows.ts";

/** An event of `T` for a topic. Its options are those of `publish`. */
export type OutboxEvent<T extends object = AnyEvents> = {
  [Type in EventType<T>]: EventOptions & { topic: string; type: Type } & (undefined extends T[Type]
      ? { data?: T[Type] }
      : { data: T[Type] });
}[EventType<T>];

/** A row that the relay has given up on. */
export interface OutboxDeadLetter {
  id: string;
  topic: string;
  /** The JSON text in the table. */
  event: string;
  attempts: number;
  error: string;
  /** An RFC 3339 time. */
  lastFailure: string;
}

export interface OutboxFigures {
  pending: number;
  deadLetters: number;
  /** How long the oldest pending row has waited, in milliseconds; 0 if there is none. */
  oldestPendingAge: number;
}

/** An outbox table, whatever its database. */
export interface SqlOutbox extends SqlTable {
  figures(): Promise<OutboxFigures>;
  /** Without an id, `replay` and `discard` take them all. Both give how many they took. */
  readonly deadLetters: {
    /** The oldest first; 100 by default. */
    list(options?: { limit?: number }): Promise<OutboxDeadLetter[]>;
    replay(id?: string): Promise<number>;
    discard(id?: string): Promise<number>;
  };
  /** @internal */
  readonly rows: OutboxRows;
}

export interface TransactionalOutbox<Transaction, T extends object = AnyEvents> extends SqlOutbox {
  /** Adds an event on the connection that holds your transaction. It is published if, and only if, that commits. */
  add(transaction: Transaction, event: OutboxEvent<T>): Promise<{ id: string }>;
}

/** @internal The statement that adds an event, once it has passed the checks that need no server. */
export function insertion({ rows }: SqlOutbox, given: unknown): { id: string; sql: string; texts: string[] } {
  const { topic, type, data, ...options } = (given ?? {}) as OutboxEvent;
  const id = options.id ?? randomId();
  const event = encodeDraft({ time: new Date().toISOString(), ...toDraft(type, data, { ...options, id }) });
  // The columns only order and find rows. The event has the true id and key, which may hold what a column cannot.
  const [plainId, key] = [id, JSON.parse(event).partitionkey ?? ""].map((text) => text.replaceAll("\0", "?"));
  const sql = `INSERT INTO ${rows.table} (id, topic, event_key, event) VALUES (?, ?, ?, ?)`;
  return { id, sql, texts: [plainId, checkTopicName(topic), key, event] };
}

/**
 * A pool would run the insert on some other connection, where it commits whatever becomes of the transaction. And on
 * the outbox's own connection, a relay would read and publish rows that have not been committed.
 */
export function checkTransaction(transaction: unknown, own: object, markOfPool: string, how: string): void {
  if (!isRecord(transaction) || !transaction.query || markOfPool in transaction) {
    throw new TidelogError("invalid_argument", `add needs the connection that holds your transaction, from ${how}`);
  }
  if (transaction !== own) return;
  const why = "a relay on that connection would publish events that are then rolled back";
  throw new TidelogError("invalid_argument", `Make the outbox from a pool, not from the transaction: ${why}`);
}

function deadLettersOf(database: Database, table: string): SqlOutbox["deadLetters"] {
  const { query, dialect } = database;
  const picking = (id: string | undefined): [string, ...string[]] =>
    id === undefined ? ["state = 'failed'"] : ["state = 'failed' AND id = ?", id];
  return {
    async list({ limit = 100 } = {}) {
      const rows = await query<Omit<OutboxDeadLetter, "lastFailure"> & { due_at: string }>(
        `SELECT id, topic, event, attempts, last_error AS error, due_at FROM ${table}
         WHERE state = 'failed' ORDER BY seq LIMIT ${checkCount(limit, "limit")}`,
      );
      return rows.map(({ due_at, ...row }) => ({ ...row, lastFailure: new Date(Number(due_at)).toISOString() }));
    },
    replay(id) {
      const [where, ...texts] = picking(id);
      // A row that fails again at once is not taken a second time.
      let after = "0";
      return inSteps(async () => {
        const found = await query<{ seq: string }>(
          `SELECT seq FROM ${table} WHERE ${where} AND seq > ${after} ORDER BY seq LIMIT ${PRUNE_ROWS}`,
          ...texts,
        );
        if (found.length === 0) return 0;
        after = `${found.at(-1)?.seq}`;
        await query(
          `UPDATE ${table}${dialect.byKey} SET state = 'pending', attempts = 0, due_at = 0
           WHERE seq IN (${listOf(found.map(({ seq }) => seq))}) AND state = 'failed'`,
        );
        return found.length;
      });
    },
    discard: (id) => inSteps(() => deleteSome(database, [table, "seq"], ...picking(id))),
  };
}

export function sqlOutbox(database: Database, options: TableOptions): SqlOutbox {
  const table = checkTable(options.table ?? "tidelog_outbox");
  const { query, dialect } = database;
  return {
    ...sqlTable(database, dialect.outboxTable(table)),
    rows: new OutboxRows(database, table),
    deadLetters: deadLettersOf(database, table),
    async figures() {
      const [row] = await query<Record<string, unknown>>(
        `SELECT (SELECT COUNT(*) FROM ${table} WHERE state = 'pending') AS pending,
                (SELECT COUNT(*) FROM ${table} WHERE state = 'failed') AS failed,
                (SELECT ${dialect.now} - created_at FROM ${table} WHERE state = 'pending' ORDER BY seq LIMIT 1) AS age`,
      );
      return {
        pending: Number(row?.pending),
        deadLetters: Number(row?.failed),
        oldestPendingAge: Number(row?.age ?? 0),
      };
    },
  };
}
