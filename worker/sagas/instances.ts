// Starts Workflow instances, and notices those that end without a word. It runs in the topic's object.

import { messageOf, quote, TidelogError } from "../../src/protocol/errors.ts";
import { checkTopicName } from "../../src/protocol/names.ts";
import { generationOf, type Offset, positionOf } from "../../src/protocol/offset.ts";
import type { SagaInfo, SagaRestart } from "../../src/protocol/sagas.ts";
import type { TidelogEnv } from "../options.ts";
import type { TopicCore } from "../topic/core.ts";
import { CHECK_ROWS, KEPT_MS } from "./limits.ts";
import type { SagaEvent } from "./options.ts";
import { expiry, nextCheck, report } from "./progress.ts";
import {
  findRecord,
  hasEnded,
  recordsWhere,
  requireRecord,
  SAGA_TABLES,
  type SagaRecord,
  saveRecord,
} from "./records.ts";

/** What an instance is created with. Instances outlive deploys, so only add to it. */
export interface SagaParams extends Pick<SagaInfo, "id" | "saga" | "run"> {
  topic: string;
  event: SagaEvent;
  after: Offset;
}

export interface Start {
  saga: string;
  event: SagaEvent;
  progress: string;
}

export function workflowOf({ TIDELOG_SAGAS }: TidelogEnv): Workflow {
  if (TIDELOG_SAGAS) return TIDELOG_SAGAS;
  const message = "Sagas need the class TidelogSaga exported from the Worker, and bound as the Workflow TIDELOG_SAGAS";
  throw new TidelogError("not_enabled", message);
}

/** The same for each delivery of an event. A topic that is deleted and made again starts afresh. */
async function sagaId(core: TopicCore, { saga, event }: Start): Promise<string> {
  const identity = JSON.stringify([core.name, core.require().createdAt, saga, event.authid, event.source, event.id]);
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(identity));
  return Array.from(new Uint8Array(digest, 0, 16), (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** Creates the run's instance unless it exists: of the ways to create one, only the batch tells that case apart. */
async function launch(core: TopicCore, { info, after }: SagaRecord): Promise<void> {
  const { id, saga, run, instance } = info;
  const { event } = core.sql.exec<{ event: string }>("SELECT event FROM saga_events WHERE id = ?", id).one();
  const params: SagaParams = { id, saga, run, after, topic: core.name, event: JSON.parse(event) };
  await workflowOf(core.env).createBatch([{ id: instance, params }]);
}

export async function start(core: TopicCore, input: Start): Promise<void> {
  const { saga, event } = input;
  workflowOf(core.env);
  const id = await sagaId(core, input);
  if (!core.isCurrent) return;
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
  const known = findRecord(core, id);
  const record = known ?? { info, progress: checkTopicName(input.progress), after: event.offset };
  if (!known) {
    core.transaction(() => {
      core.tables.open(SAGA_TABLES);
      core.sql.exec("INSERT INTO saga_events VALUES (?, ?)", id, JSON.stringify(event));
      saveRecord(core, record, nextCheck(info, Date.now()));
    });
  }
  if (record.info.status === "queued") await launch(core, record);
}

/** Each run is a new instance, so a restart works after Workflows has dropped the last one. `now` is the tail. */
export async function restart(
  core: TopicCore,
  { id, from, now }: SagaRestart & { id: string; now: Offset },
): Promise<SagaInfo> {
  const before = requireRecord(core, id);
  const { status, step: _step, error: _error, ...rest } = before.info;
  if (status !== "compensated" && status !== "failed") {
    throw new TidelogError(
      "conflict",
      `The saga is ${status}: only one that is compensated or failed can be restarted`,
    );
  }
  workflowOf(core.env);
  const run = rest.run + 1;
  const info: SagaInfo = {
    ...rest,
    status: "queued",
    run,
    instance: `${id}-${run}`,
    updatedAt: new Date().toISOString(),
  };
  const record = { ...before, info, after: from === "now" ? now : info.offset };
  saveRecord(core, record, nextCheck(info, Date.now()));
  // The restart is stored, so if this fails the check will launch it.
  await launch(core, record).catch(console.error);
  return info;
}

function forgetOrKeep(core: TopicCore, record: SagaRecord, now: number): void {
  const { id, offset } = record.info;
  const isGone = generationOf(offset) !== core.meta?.generation || positionOf(offset) <= core.log.floor;
  if (isGone && !offset.includes(".")) {
    core.sql.exec("DELETE FROM sagas WHERE id = ?", id);
    core.sql.exec("DELETE FROM saga_events WHERE id = ?", id);
  } else saveRecord(core, record, expiry(now));
}

/** Why an instance is over, or nothing if it is not. */
async function endOf(core: TopicCore, instance: string): Promise<string | undefined> {
  try {
    const { status, error } = await (await workflowOf(core.env).get(instance)).status();
    return status === "errored" || status === "terminated" ? (error?.message ?? `It was ${status}`) : undefined;
  } catch (error) {
    if (messageOf(error).includes("instance.not_found")) return `Workflows has no instance ${quote(instance)}`;
    throw error;
  }
}

async function check(core: TopicCore, record: SagaRecord, now: number): Promise<void> {
  const { info } = record;
  const { id, run, status } = info;
  if (hasEnded(info) && now - Date.parse(info.updatedAt) >= KEPT_MS) return forgetOrKeep(core, record, now);
  saveRecord(core, record, nextCheck(info, now));
  if (hasEnded(info))
    return report(core, { id, run, type: `saga.${status as "completed" | "compensated" | "failed"}` });
  if (status === "queued") await launch(core, record);
  const end = await endOf(core, info.instance);
  if (end === undefined || !core.isCurrent) return;
  await report(core, { id, run, type: "saga.failed", error: findRecord(core, id)?.info.error ?? end });
}

/** Workflows tells nobody when a compensation gives up or an instance is terminated, so silent sagas are asked after. */
export async function checkDue(core: TopicCore, now: number): Promise<number | undefined> {
  const due = recordsWhere(core, "due <= ? ORDER BY due LIMIT ?", now, CHECK_ROWS);
  await Promise.all(due.map(([record]) => check(core, record, now).catch(console.error)));
  if (!core.isCurrent) return undefined;
  return core.sql.exec<{ due: number | null }>("SELECT min(due) AS due FROM sagas").one().due ?? undefined;
}
