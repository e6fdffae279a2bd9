import type { CloudEvent } from "../../src/protocol/envelope.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import { SCAN_BYTES } from "../../src/protocol/limits.ts";
import type { CancelResult, ScheduledPage, ScheduledQuery } from "../../src/protocol/schedule.ts";
import { type Caller, hasRight, TRUSTED } from "../auth/caller.ts";
import type { Part } from "../capability.ts";
import { Filter, text } from "../groups/filter.ts";
import { invalid, refuseUnknown } from "../http/input.ts";
import { type Commit, SCHEDULED } from "../log/commit.ts";
import { ID_TABLES, idKey } from "../log/ids.ts";
import type { Message } from "../log/message.ts";
import type { TopicCore } from "../topic/core.ts";
import type { TableSet } from "../topic/tables.ts";
import { LONGEST_ALARM_MS, PASS_EVENTS } from "./limits.ts";

export const SCHEDULE_TABLES: TableSet = {
  name: "schedule",
  migrations: [
    `CREATE TABLE scheduled (
      seq INTEGER PRIMARY KEY, due INTEGER NOT NULL, id TEXT NOT NULL, subject TEXT NOT NULL, type TEXT NOT NULL,
      key TEXT, event TEXT NOT NULL
    );
    CREATE INDEX scheduled_due ON scheduled (due);
    CREATE INDEX scheduled_id ON scheduled (id)`,
  ],
};

type Stored = { seq: number; due: number; id: string; subject: string; event: string };

const alarmFor = (due: number): number => Math.min(due, Date.now() + LONGEST_ALARM_MS);

/** Parsing drops what is finer than a millisecond, which would be early. */
function dueTime(deliverat: string): number {
  return Date.parse(deliverat) + (/\.\d{3}0*[1-9]/.test(deliverat) ? 1 : 0);
}

function defer(core: TopicCore, { event, text }: Message, { subject }: Caller): boolean {
  const due = dueTime(event?.deliverat as string);
  if (!event || due <= Date.now()) return false;
  core.tables.open(SCHEDULE_TABLES);
  const values = [due, event.id, subject, event.type, event.partitionkey ?? null, text];
  core.sql.exec("INSERT INTO scheduled VALUES (NULL, ?, ?, ?, ?, ?, ?)", ...values);
  core.timers.set("schedule", alarmFor(due));
  return true;
}

/** Takes an event off the schedule. An id that its publisher chose now leads to `position`, or with none is free again. */
function takeOff(core: TopicCore, { seq, subject }: Stored, event: CloudEvent, position?: number): void {
  core.sql.exec("DELETE FROM scheduled WHERE seq = ?", seq);
  if (!core.tables.has(ID_TABLES)) return;
  const key = idKey(subject, event);
  if (position === undefined) core.sql.exec("DELETE FROM ids WHERE key = ? AND position = ?", key, SCHEDULED);
  else core.sql.exec("UPDATE ids SET position = ? WHERE key = ? AND position = ?", position, key, SCHEDULED);
}

/** One pass. An event leaves the schedule in the transaction that appends it, so it is appended once. */
function appendDue(core: TopicCore, commit: Commit): void {
  const due: Stored[] = [];
  let chars = 0;
  const query = "SELECT * FROM scheduled WHERE due <= ? ORDER BY due, seq LIMIT ?";
  for (const row of core.sql.exec<Stored>(query, Date.now(), PASS_EVENTS)) {
    due.push(row);
    chars += row.event.length;
    if (chars >= SCAN_BYTES) break;
  }
  for (const row of due) {
    const event: CloudEvent = JSON.parse(row.event);
    const [placement] = commit.append([{ text: row.event, event }], { ...TRUSTED, subject: row.subject }, true);
    takeOff(core, row, event, placement?.position);
  }
}

async function fire(core: TopicCore): Promise<number | undefined> {
  // A closed topic never takes another event. Those that were waiting stay listed.
  if (core.meta?.closed || !core.tables.has(SCHEDULE_TABLES)) return undefined;
  await core.appender.submit((commit) => appendDue(core, commit));
  if (!core.isCurrent) return undefined;
  const { due } = core.sql.exec<{ due: number | null }>("SELECT min(due) AS due FROM scheduled").one();
  return due === null ? undefined : alarmFor(due);
}

function visibleTo(core: TopicCore, caller: Caller): Filter {
  return new Filter(core.sql, "scheduled").and("subject = ?", hasRight(caller, "admin") ? undefined : caller.subject);
}

function list(core: TopicCore, query: ScheduledQuery, caller: Caller): ScheduledPage<string> {
  refuseUnknown(query, ["type", "key", "after", "limit"]);
  const after = query.after === undefined ? [] : /^(\d+)-(\d+)$/.exec(query.after)?.slice(1).map(Number);
  if (!after) throw invalid("after", "the next of an earlier page", query.after);
  if (!core.tables.has(SCHEDULE_TABLES)) return { scheduled: [], total: 0 };
  const filter = visibleTo(core, caller).and("key = ?", text(query.key, "key")).andType(query.type);
  const total = filter.count();
  const { rows, last } = filter
    .and("(due, seq) > (?, ?)", after[0], after[1])
    .page<Stored>("*", "due, seq", query.limit);
  const scheduled = rows.map(({ id, due, event }) => ({ id, deliverAt: new Date(due).toISOString(), event }));
  return { scheduled, total, next: last && `${last.due}-${last.seq}` };
}

function cancel(core: TopicCore, id: unknown, caller: Caller): CancelResult {
  const filter = visibleTo(core, caller).and("id = ?", text(id ?? "", "id"));
  const rows = core.tables.has(SCHEDULE_TABLES) ? filter.select<Stored>("*").toArray() : [];
  core.transaction(() => {
    for (const row of rows) takeOff(core, row, JSON.parse(row.event));
  });
  return { cancelled: rows.length > 0 };
}

export function schedulePart(core: TopicCore): Part {
  return {
    calls: {
      "schedule.list": (query: ScheduledQuery, { caller }) => list(core, query, caller),
      "schedule.cancel": ({ id }: { id: unknown }, { caller }) => cancel(core, id, caller),
    },
    timers: { schedule: () => fire(core) },
    admit(messages) {
      if (!messages.some(({ event }) => event?.deliverat != null && event.expectedversion != null)) return;
      const message = "A scheduled event cannot have expectedVersion, as its key may move on before it is due";
      throw new TidelogError("invalid_event", message);
    },
    defer: (message, caller) => defer(core, message, caller),
  };
}
