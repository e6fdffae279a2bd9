// Starts Workflow instances, and notices those that end without a word. It runs in the topic's object.

import { messageOf, quote, TidelogError } from "../../../src/protocol/errors.ts";
import { checkTopicName } from "../../../src/protocol/names.ts";
import { generationOf, type Offset, positionOf } from "../../../src/protocol/offset.ts";
import type { SagaInfo, SagaRestart } from "../../../src/protocol/sagas.ts";
import type { Operation, Scope } from "../../contract/index.ts";
import { isErased } from "./erase.ts";
import { CHECK_ROWS, KEPT_MS } from "./limits.ts";
import type { SagaEvent } from "./options.ts";
import type { Progress } from "./progress.ts";
import { expiry, nextCheck, report } from "./progress.ts";
import {
  FROM_SAGAS,
  findRecord,
  hasEnded,
  recordsWhere,
  requireRecord,
  SAGA_TABLES,
  type SagaRecord,
  saveRecord,
} from "./records.ts";
import { workflowFor, workflowOf } from "./workflows.ts";

/** What an instance is created with. Instances outlive deploys, so only add to it. */
export interface SagaParams extends Pick<SagaInfo, "id" | "saga" | "run"> {
  topic: string;
  event: SagaEvent;
  after: Offset;
}

/** `now` is the tail. */
export type Restart = SagaRestart & { id: string; now: Offset };

export interface Start {
  saga: string;
  event: SagaEvent;
  progress: string;
}

/** The same for each delivery of an event. A topic that is deleted and made again starts afresh. */
async function sagaId(topic: Scope, { saga, event }: Start): Promise<string> {
  const identity = JSON.stringify([topic.name, topic.require().createdAt, saga, event.authid, event.source, event.id]);
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(identity));
  return Array.from(new Uint8Array(digest, 0, 16), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** Creates the run's instance unless it exists: of the ways to create one, only the batch tells that case apart. */
async function launch(topic: Scope, { info, after }: SagaRecord): Promise<void> {
  const { id, saga, run, instance } = info;
  const { event } = topic.sql.exec<{ event: string }>("SELECT event FROM saga_events WHERE id = ?", id).one();
  const params: SagaParams = { id, saga, run, after, topic: topic.name, event: JSON.parse(event) };
  await (await workflowFor(topic, 1)).createBatch([{ id: instance, params }]);
}

async function start(topic: Scope, input: Start): Promise<void> {
  const { saga, event } = input;
  workflowOf(topic.env);
  const id = await sagaId(topic, input);
  if (!topic.isCurrent || isErased(topic, event)) return;
  const now = new Date().toISOString();
  const cause = { eventId: event.id, key: event.partitionkey ?? undefined, offset: event.offset };
  const info: SagaInfo = {
    id,
    saga,
    status: "queued",
    run: 1,
    ...cause,
    instance: `${id}-1`,
    startedAt: now,
    updatedAt: now,
  };
  const known = findRecord(topic, id);
  const record = known ?? { info, progress: checkTopicName(input.progress), after: event.offset };
  if (!known) {
    topic.transaction(() => {
      topic.tables.open(SAGA_TABLES);
      topic.sql.exec("INSERT INTO saga_events VALUES (?, ?)", id, JSON.stringify(event));
      saveRecord(topic, record, nextCheck(info, Date.now()));
    });
  }
  if (record.info.status === "queued") await launch(topic, record);
}

export const startSaga: Operation<Start, void> = { ...FROM_SAGAS, name: "sagas.start", run: start };

/** Each run is a new instance, so a restart works after Workflows has dropped the last one. */
export async function restart(topic: Scope, { id, from, now }: Restart): Promise<SagaInfo> {
  const before = requireRecord(topic, id);
  const { status, step: _step, error: _error, ...rest } = before.info;
  if (status !== "compensated" && status !== "failed") {
    throw new TidelogError(
      "conflict",
      `The saga is ${status}: only one that is compensated or failed can be restarted`,
    );
  }
  workflowOf(topic.env);
  const run = rest.run + 1;
  const info: SagaInfo = {
    ...rest,
    status: "queued",
    run,
    instance: `${id}-${run}`,
    updatedAt: new Date().toISOString(),
  };
  const record = { ...before, info, after: from === "now" ? now : info.offset };
  saveRecord(topic, record, nextCheck(info, Date.now()));
  // The restart is stored, so if this fails the check will launch it.
  await launch(topic, record).catch(console.error);
  return info;
}

function forgetOrKeep(topic: Scope, record: SagaRecord, now: number): void {
  const { id, offset } = record.info;
  const isGone = generationOf(offset) !== topic.meta?.generation || positionOf(offset) <= topic.log.floor;
  if (isGone) {
    topic.sql.exec("DELETE FROM sagas WHERE id = ?", id);
    topic.sql.exec("DELETE FROM saga_events WHERE id = ?", id);
  } else saveRecord(topic, record, expiry(now));
}

/** How an instance has ended, or nothing if it has not. */
async function endOf(topic: Scope, instance: string): Promise<Progress | undefined> {
  const failed = (error: string): Progress => ({ type: "saga.failed", error });
  try {
    const workflow = await workflowFor(topic, 2);
    const { status, error } = await (await workflow.get(instance)).status();
    // It has reported that itself, but a restore has taken the record back to before.
    if (status === "complete") return { type: "saga.completed" };
    return status === "errored" || status === "terminated" ? failed(error?.message ?? `It was ${status}`) : undefined;
  } catch (error) {
    if (messageOf(error).includes("instance.not_found")) return failed(`Workflows has no instance ${quote(instance)}`);
    throw error;
  }
}

async function check(topic: Scope, record: SagaRecord, now: number): Promise<void> {
  const { info } = record;
  const { id, run, status } = info;
  if (hasEnded(info) && now - Date.parse(info.updatedAt) >= KEPT_MS) return forgetOrKeep(topic, record, now);
  saveRecord(topic, record, nextCheck(info, now));
  if (hasEnded(info))
    return report(topic, { id, run, type: `saga.${status as "completed" | "compensated" | "failed"}` });
  if (status === "queued") await launch(topic, record);
  const end = await endOf(topic, info.instance);
  if (end === undefined || !topic.isCurrent) return;
  await report(topic, { id, run, type: end.type, error: findRecord(topic, id)?.info.error ?? end.error });
}

/** Workflows tells nobody when a compensation gives up or an instance is terminated, so silent sagas are asked after. */
export async function checkDue(topic: Scope, now: number): Promise<number | undefined> {
  const due = recordsWhere(topic, "due <= ? ORDER BY due LIMIT ?", now, CHECK_ROWS);
  await Promise.all(due.map(([record]) => check(topic, record, now).catch(console.error)));
  if (!topic.isCurrent) return undefined;
  return topic.sql.exec<{ due: number | null }>("SELECT min(due) AS due FROM sagas").one().due ?? undefined;
}
