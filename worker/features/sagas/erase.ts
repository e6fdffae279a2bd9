import { positionOf } from "../../../src/protocol/offset.ts";
import { type Erasure, type ErasureSteps, scanInSteps, type Topic } from "../../kernel/index.ts";
import type { SagaEvent } from "./options.ts";
import { SAGA_TABLES, type SagaRecord } from "./records.ts";

type Stored = { at: number; record: string; event: string | null };

export function isErased({ erasures }: Topic, { offset, partitionkey, authid }: Partial<SagaEvent>): boolean {
  return erasures.has(positionOf(offset ?? ""), { key: partitionkey ?? undefined, authid });
}

/** Forgets the sagas that an erased event started. Their Workflow instances go on, and their reports are ignored. */
export function* eraseSagas(topic: Topic, { selector, upTo }: Erasure): ErasureSteps {
  const { sql } = topic;
  if (!topic.tables.has(SAGA_TABLES)) return;
  const event = selector.authid === undefined ? "NULL" : "(SELECT event FROM saga_events WHERE id = sagas.id)";
  const query = `SELECT number AS at, record, ${event} AS event FROM sagas WHERE number > ? ORDER BY number`;
  yield* scanInSteps<Stored>(sql, query, (rows) => {
    for (const row of rows) {
      const { id, offset, key, instance } = (JSON.parse(row.record) as SagaRecord).info;
      const authid = row.event ? (JSON.parse(row.event) as SagaEvent).authid : undefined;
      if (positionOf(offset) > upTo || !isErased(topic, { offset, partitionkey: key, authid })) continue;
      for (const table of ["sagas", "saga_events"]) sql.exec(`DELETE FROM ${table} WHERE id = ?`, id);
      sql.exec("DELETE FROM saga_waits WHERE instance = ?", instance);
    }
  });
}
