import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { Offset } from "../../../src/protocol/offset.ts";
import type { SagaInfo, SagaPage, SagaQuery, SagaStatus } from "../../../src/protocol/sagas.ts";
import type { TableSet, Topic } from "../../kernel/index.ts";

/** Workflows cannot list its instances from a Worker, so the topic that starts sagas keeps a record of each. */
export const SAGA_TABLES: TableSet = {
  name: "sagas",
  migrations: [
    `CREATE TABLE sagas (
      number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, saga TEXT NOT NULL, key TEXT, status TEXT NOT NULL,
      due INTEGER NOT NULL, record TEXT NOT NULL
    )`,
    "CREATE INDEX sagas_by_status ON sagas (status)",
    "CREATE INDEX sagas_by_key ON sagas (key)",
    "CREATE INDEX sagas_by_due ON sagas (due)",
    "CREATE TABLE saga_events (id TEXT PRIMARY KEY, event TEXT NOT NULL)",
    `CREATE TABLE saga_waits (
      instance TEXT NOT NULL, number INTEGER NOT NULL, saga TEXT NOT NULL, key TEXT NOT NULL, types TEXT NOT NULL,
      after TEXT NOT NULL, PRIMARY KEY (instance, number)
    ) WITHOUT ROWID`,
    "CREATE INDEX saga_waits_by_key ON saga_waits (key, saga)",
  ],
};

export const OF_SAGAS = { partitions: { needsOneOrder: "A saga" } } as const;
/** For the calls of a saga's consumer and of its Workflow. */
export const FROM_SAGAS = { ...OF_SAGAS, right: "internal", effect: "manage" } as const;

export interface SagaRecord {
  info: SagaInfo;
  /** The topic that hears of it. */
  progress: string;
  /** Its waits see the events after this. */
  after: Offset;
}

export function hasEnded({ status }: { status: SagaStatus }): boolean {
  return status === "completed" || status === "compensated" || status === "failed";
}

/** The records that pass `condition`, which is SQL, each with its place in the list. */
export function recordsWhere(topic: Topic, condition: string, ...values: unknown[]): [SagaRecord, number][] {
  if (!topic.tables.has(SAGA_TABLES)) return [];
  const rows = topic.sql.exec(`SELECT record, number FROM sagas WHERE ${condition}`, ...values);
  return Array.from(rows.raw<[string, number]>(), ([record, number]) => [JSON.parse(record), number]);
}

export function findRecord(topic: Topic, id: string): SagaRecord | undefined {
  return recordsWhere(topic, "id = ?", id)[0]?.[0];
}

export function requireRecord(topic: Topic, id: string): SagaRecord {
  const record = findRecord(topic, id);
  if (!record) throw new TidelogError("not_found", `${quote(topic.name)} has no saga ${quote(id)}`);
  return record;
}

/** Stores a record, to be looked at again at `due`. */
export function saveRecord(topic: Topic, record: SagaRecord, due: number): void {
  const { id, saga, key = null, status } = record.info;
  topic.sql.exec(
    `INSERT INTO sagas (id, saga, key, status, due, record) VALUES (?, ?, ?, ?, ?, ?)
     ON CONFLICT (id) DO UPDATE SET status = excluded.status, due = excluded.due, record = excluded.record`,
    ...[id, saga, key, status, due, JSON.stringify(record)],
  );
  topic.timers.set("sagas", due);
}

export function listRecords(topic: Topic, query: SagaQuery & { limit: number }): SagaPage {
  const given = (["status", "saga", "key"] as const).filter((name) => query[name] !== undefined);
  const condition = `${given.map((name) => `${name} = ? AND `).join("")} number < ? ORDER BY number DESC LIMIT ?`;
  const before = Number(query.after ?? Number.MAX_SAFE_INTEGER);
  const found = recordsWhere(topic, condition, ...given.map((name) => query[name]), before, query.limit + 1);
  const page = found.slice(0, query.limit);
  return {
    sagas: page.map(([{ info }]) => info),
    next: found.length > page.length ? `${page.at(-1)?.[1]}` : undefined,
  };
}
