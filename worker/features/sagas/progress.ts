import { isRetryable } from "../../../src/handlers/with-retry.ts";
import type { SagaEvents, SagaInfo, SagaStatus } from "../../../src/protocol/sagas.ts";
import type { Operation, Scope } from "../../contract/index.ts";
import { KEPT_MS, MAX_ERROR_CHARS } from "./limits.ts";
import { publishOne } from "./needs.ts";
import { FROM_SAGAS, findRecord, hasEnded, type SagaRecord, saveRecord } from "./records.ts";

export interface Progress {
  type: keyof SagaEvents;
  /** Tells it from others of its type in the run. Reported twice, it is published once. */
  mark?: string;
  step?: string;
  error?: string;
  /** For the event alone. */
  cause?: string;
  output?: unknown;
}

export type Report = Progress & Pick<SagaInfo, "id" | "run">;

const STATUS_AFTER: Partial<Record<keyof SagaEvents, SagaStatus>> = {
  "saga.started": "running",
  "saga.waiting": "waiting",
  "saga.resumed": "running",
  "saga.step.started": "running",
  "saga.compensating": "compensating",
  "saga.completed": "completed",
  "saga.compensated": "compensated",
  "saga.failed": "failed",
};

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;

/** When to ask Workflows about a saga that stays silent: the longer it has been, the less often. */
export function nextCheck({ status, updatedAt }: SagaInfo, now: number): number {
  const soonest = status === "compensating" ? 1000 : 60_000;
  return now + Math.min(Math.max(now - Date.parse(updatedAt), soonest), HOUR_MS);
}

/** On the day's boundary, so that one wake serves all that ended that day. */
export function expiry(now: number): number {
  return Math.ceil((now + KEPT_MS) / DAY_MS) * DAY_MS;
}

function advance(info: SagaInfo, { type, step, error }: Progress): SagaInfo {
  const next = STATUS_AFTER[type] ?? info.status;
  // A step that ran beside the one that failed may still be heard from.
  const status = info.status === "compensating" && !hasEnded({ status: next }) ? info.status : next;
  const updatedAt = new Date().toISOString();
  return { ...info, status, step: step ?? info.step, error: error?.slice(0, MAX_ERROR_CHARS) ?? info.error, updatedAt };
}

async function announce(topic: Scope, { info, progress }: SagaRecord, report: Progress): Promise<void> {
  const { type, mark = "", cause, output } = report;
  const data = { ...info, cause: cause?.slice(0, MAX_ERROR_CHARS), output };
  const options = { id: `${info.instance}/${type}/${mark}`, key: info.key, subject: info.id };
  try {
    await publishOne(topic.reach(progress), type, data, { ...options, attributes: { causationid: info.eventId } });
  } catch (error) {
    if (isRetryable(error)) throw error;
    // A progress topic that is closed or strict must not undo the work that it was only to hear of.
    console.error(error);
  }
}

/** Records what a run has done, then publishes it. */
export async function report(topic: Scope, { id, run, ...progress }: Report): Promise<void> {
  const before = findRecord(topic, id);
  if (before?.info.run !== run) return;
  if (hasEnded(before.info) && STATUS_AFTER[progress.type] !== before.info.status) return;
  const record = { ...before, info: advance(before.info, progress) };
  const { info } = record;
  topic.transaction(() => {
    saveRecord(topic, record, nextCheck(info, Date.now()));
    if (hasEnded(info)) topic.sql.exec("DELETE FROM saga_waits WHERE instance = ?", info.instance);
    if (info.status === "completed") topic.sql.exec("DELETE FROM saga_events WHERE id = ?", id);
  });
  await announce(topic, record, progress);
  // Until here the check stays due, which publishes the end again if this was cut short.
  if (hasEnded(info) && topic.isCurrent && findRecord(topic, id)?.info.run === run) {
    saveRecord(topic, record, expiry(Date.now()));
  }
}

export const reportProgress: Operation<Report, void> = {
  ...FROM_SAGAS,
  name: "sagas.report",
  idempotent: true,
  run: report,
};
