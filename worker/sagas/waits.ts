// A wait is recorded first and then looked for in the log. So its event is found there, or finds the record.

import { matchesAny } from "../../src/events/pattern.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import { covers, type Gap, type Offset } from "../../src/protocol/offset.ts";
import { readRoute } from "../events/read-route.ts";
import type { TopicCore } from "../topic/core.ts";
import type { TopicRef } from "../topic/ref.ts";
import { workflowOf } from "./instances.ts";
import type { SagaEvent } from "./options.ts";
import { SAGA_TABLES } from "./records.ts";

export interface Wait {
  instance: string;
  /** Counts the waits of the instance. */
  number: number;
  saga: string;
  key: string;
  types: string[];
  after: Offset;
}

/** Each wait has its own type of Workflow event, so one that is sent twice cannot end a later wait. */
export function signalOf({ number }: Pick<Wait, "number">): string {
  return `wait-${number}`;
}

export function addWait(core: TopicCore, { instance, number, saga, key, types, after }: Wait): void {
  if (!core.tables.has(SAGA_TABLES)) return;
  const values = [instance, number, saga, key, JSON.stringify(types), after];
  core.sql.exec("INSERT OR REPLACE INTO saga_waits VALUES (?, ?, ?, ?, ?, ?)", ...values);
}

export function dropWait(core: TopicCore, { instance, number }: Pick<Wait, "instance" | "number">): void {
  if (!core.isCurrent || !core.tables.has(SAGA_TABLES)) return;
  core.sql.exec("DELETE FROM saga_waits WHERE instance = ? AND number = ?", instance, number);
}

/** Hands an event to the instances of a saga that wait for it. */
export async function endWaits(core: TopicCore, { saga, event }: { saga: string; event: SagaEvent }): Promise<void> {
  if (event.partitionkey == null || !core.tables.has(SAGA_TABLES)) return;
  const query = "SELECT instance, number, types, after FROM saga_waits WHERE key = ? AND saga = ?";
  type Stored = { instance: string; number: number; types: string; after: Offset };
  for (const wait of core.sql.exec<Stored>(query, event.partitionkey, saga).toArray()) {
    const types: string[] = JSON.parse(wait.types);
    if (covers(wait.after, event.offset) || !matchesAny(types, event.type)) continue;
    const instance = await workflowOf(core.env).get(wait.instance);
    await instance.sendEvent({ type: signalOf(wait), payload: event });
    dropWait(core, wait);
  }
}

/** The first event in the log that ends a wait. */
export async function findAwaited(topic: TopicRef, { types, key, after }: Wait): Promise<SagaEvent | undefined> {
  const params = new URLSearchParams([
    ...Object.entries({ key, after, limit: "1" }),
    ...types.map((type) => ["type", type]),
  ]);
  for (;;) {
    try {
      const page = await (await readRoute(topic, params)).json<{
        events: SagaEvent[];
        next: Offset;
        upToDate: boolean;
      }>();
      if (page.events[0] || page.upToDate) return page.events[0];
      params.set("after", page.next);
    } catch (error) {
      if (!(error instanceof TidelogError && error.code === "gap")) throw error;
      params.set("after", (error.details as Gap).resume);
    }
  }
}
