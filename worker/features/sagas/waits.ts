// A wait is recorded first and then looked for in the log. So its event is found there, or finds the record.

import { matchesAny } from "../../../src/events/pattern.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { covers, type Gap, type Offset } from "../../../src/protocol/offset.ts";
import type { Operation, Scope } from "../../contract/index.ts";
import type { TopicRef } from "../../transport/index.ts";
import { eventsOf, read } from "./needs.ts";
import type { SagaEvent } from "./options.ts";
import { FROM_SAGAS, findRecord, SAGA_TABLES } from "./records.ts";
import { workflowFor } from "./workflows.ts";

export interface SagaWait {
  instance: string;
  /** Counts the waits of the instance. */
  number: number;
  saga: string;
  key: string;
  types: string[];
  after: Offset;
}

/** Each wait has its own type of Workflow event, so one that is sent twice cannot end a later wait. */
export function signalOf({ number }: Pick<SagaWait, "number">): string {
  return `wait-${number}`;
}

export const addWait: Operation<SagaWait, void> = {
  ...FROM_SAGAS,
  name: "sagas.wait",
  idempotent: true,
  run(topic, { instance, number, saga, key, types, after }) {
    // An instance is named after its saga and its run. One whose saga was erased has nobody to end its wait.
    if (!findRecord(topic, instance.replace(/-\d+$/, ""))) return;
    const values = [instance, number, saga, key, JSON.stringify(types), after];
    topic.sql.exec("INSERT OR REPLACE INTO saga_waits VALUES (?, ?, ?, ?, ?, ?)", ...values);
  },
};

type Heard = { saga: string; event: SagaEvent };

function dropWait(topic: Scope, { instance, number }: Pick<SagaWait, "instance" | "number">): void {
  if (!topic.isCurrent || !topic.tables.has(SAGA_TABLES)) return;
  topic.sql.exec("DELETE FROM saga_waits WHERE instance = ? AND number = ?", instance, number);
}

/** Hands an event to the instances of a saga that wait for it. */
async function handOver(topic: Scope, { saga, event }: Heard): Promise<void> {
  if (event.partitionkey == null || !topic.tables.has(SAGA_TABLES)) return;
  const query = "SELECT instance, number, types, after FROM saga_waits WHERE key = ? AND saga = ?";
  type Stored = { instance: string; number: number; types: string; after: Offset };
  for (const wait of topic.sql.exec<Stored>(query, event.partitionkey, saga).toArray()) {
    const types: string[] = JSON.parse(wait.types);
    if (covers(wait.after, event.offset) || !matchesAny(types, event.type)) continue;
    const instance = await (await workflowFor(topic, 2)).get(wait.instance);
    await instance.sendEvent({ type: signalOf(wait), payload: event });
    dropWait(topic, wait);
  }
}

export const endWaits: Operation<Heard, void> = { ...FROM_SAGAS, name: "sagas.hear", run: handOver };

/** The first event in the log that ends a wait. */
export async function findAwaited(topic: TopicRef, { types, key, after }: SagaWait): Promise<SagaEvent | undefined> {
  for (let from = after; ; ) {
    try {
      const pages = await topic.call(read, { key, types, after: from, limit: 1 });
      const [event] = eventsOf(pages, topic.name);
      if (event || pages.upToDate) return event && JSON.parse(event);
      from = pages.next;
    } catch (error) {
      if (!(error instanceof TidelogError && error.code === "gap")) throw error;
      from = (error.details as Gap).resume;
    }
  }
}
