import type { CloudEvent } from "../../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { SCAN_BYTES } from "../../../src/protocol/limits.ts";
import type { CancelResult, ScheduledPage, ScheduledQuery } from "../../../src/protocol/schedule.ts";
import {
  attributeText,
  type Caller,
  type ErasureSteps,
  type Hooks,
  hasRight,
  idKey,
  invalid,
  Listing,
  type Message,
  moveId,
  type Selector,
  scanInSteps,
  type TableSet,
  type Topic,
  TRUSTED,
  veilId,
  type Write,
} from "../../kernel/index.ts";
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

function defer(topic: Topic, { event, text }: Message, { subject }: Caller): boolean {
  const due = dueTime(event?.deliverat as string);
  if (!event || due <= Date.now()) return false;
  const expiresAt = topic.meta?.expiresAt;
  if (expiresAt !== undefined && due >= Date.parse(expiresAt)) {
    throw new TidelogError("invalid_event", `${quote(topic.name)} expires at ${expiresAt}, before the event is due`);
  }
  topic.tables.open(SCHEDULE_TABLES);
  const values = [due, event.id, subject, event.type, event.partitionkey ?? null, text];
  topic.sql.exec("INSERT INTO scheduled VALUES (NULL, ?, ?, ?, ?, ?, ?)", ...values);
  topic.timers.set("schedule", alarmFor(due));
  return true;
}

/** Takes an event off the schedule. An id that its publisher chose now leads to `position`, or with none is free again. */
function takeOff(topic: Topic, { seq, subject }: Stored, event: CloudEvent, position?: number): void {
  topic.sql.exec("DELETE FROM scheduled WHERE seq = ?", seq);
  moveId(topic, idKey(subject, event), position);
}

/** The topic's projection sees an event only when it is due. One that it refuses then has no sender to go back to. */
function appendOrDrop(topic: Topic, write: Write, message: Message): number | undefined {
  try {
    return write.appendAdmitted(message);
  } catch (error) {
    if (!(error instanceof TidelogError && (error.code === "rejected" || error.code === "too_large"))) throw error;
    console.error(`${quote(topic.name)} refused the scheduled event ${quote(message.event?.id)}: ${error.message}`);
    topic.count("refusals", 1, error.code);
    return undefined;
  }
}

/** One pass. An event leaves the schedule in the transaction that appends it, so it is appended once. */
function appendDue(topic: Topic, write: Write): void {
  const due: Stored[] = [];
  let chars = 0;
  const query = "SELECT * FROM scheduled WHERE due <= ? ORDER BY due, seq LIMIT ?";
  for (const row of topic.sql.exec<Stored>(query, Date.now(), PASS_EVENTS)) {
    due.push(row);
    chars += row.event.length;
    if (chars >= SCAN_BYTES) break;
  }
  for (const row of due) {
    const event: CloudEvent = JSON.parse(row.event);
    takeOff(topic, row, event, appendOrDrop(topic, write, { text: row.event, event }));
  }
}

/** A closed topic never takes another event. Those that were waiting stay listed. */
function nextDue(topic: Topic): number | undefined {
  if (!topic.isCurrent || topic.meta?.closed || !topic.tables.has(SCHEDULE_TABLES)) return undefined;
  return topic.sql.exec<{ due: number | null }>("SELECT min(due) AS due FROM scheduled").one().due ?? undefined;
}

async function fire(topic: Topic): Promise<number | undefined> {
  if (nextDue(topic) === undefined) return undefined;
  await topic.write({ caller: TRUSTED, lines: [] }, (write) => appendDue(topic, write));
  const due = nextDue(topic);
  return due && alarmFor(due);
}

function visibleTo(topic: Topic, caller: Caller): Listing {
  return new Listing(topic, "scheduled").and("subject = ?", hasRight(caller, "admin") ? undefined : caller.subject);
}

export function listScheduled(topic: Topic, query: ScheduledQuery, caller: Caller): ScheduledPage<string> {
  const after = query.after === undefined ? [] : /^(\d+)-(\d+)$/.exec(query.after)?.slice(1).map(Number);
  if (!after) throw invalid("after", "the next of an earlier page", query.after);
  if (!topic.tables.has(SCHEDULE_TABLES)) return { scheduled: [], total: 0 };
  const filter = visibleTo(topic, caller).and("key = ?", attributeText(query.key, "key")).andType(query.type);
  const total = filter.count(after.length > 0);
  const [due = -1, seq = 0] = after;
  const { rows, last } = filter.page<Stored>(
    "*",
    "due, seq",
    query.limit,
    ["due = ? AND seq > ?", due, seq],
    ["due > ?", due],
  );
  const scheduled = rows.map(({ id, due, event }) => ({ id, deliverAt: new Date(due).toISOString(), event }));
  return { scheduled, total, next: last && `${last.due}-${last.seq}` };
}

export function cancelScheduled(topic: Topic, id: string, caller: Caller): CancelResult {
  const filter = visibleTo(topic, caller).and("id = ?", id);
  const rows = topic.tables.has(SCHEDULE_TABLES) ? [...filter.select<Stored>("*")] : [];
  topic.transaction(() => {
    for (const row of rows) takeOff(topic, row, JSON.parse(row.event));
  });
  // A TTL may have been waiting for these.
  if (rows.length > 0) topic.lifetime.touch();
  return { cancelled: rows.length > 0 };
}

function dropAllOf(topic: Topic, subject: string): void {
  if (!topic.tables.has(SCHEDULE_TABLES)) return;
  const query = "SELECT * FROM scheduled WHERE subject = ? AND seq > ? ORDER BY seq LIMIT 1";
  // A row at a time, as each may be large.
  for (let row: Stored | undefined, after = 0; ; after = row.seq) {
    [row] = topic.sql.exec<Stored>(query, subject, after).toArray();
    if (!row) break;
    takeOff(topic, row, JSON.parse(row.event));
  }
  topic.lifetime.touch();
}

/** A scheduled event has no offset, so only its key or its author selects it. */
function* withdraw(topic: Topic, { key, authid }: Selector): ErasureSteps {
  const { sql } = topic;
  if (!(key ?? authid) || !topic.tables.has(SCHEDULE_TABLES)) return;
  const query = "SELECT seq AS at, key, subject, event FROM scheduled WHERE seq > ? ORDER BY seq";
  yield* scanInSteps<Stored & { at: number; key: string | null }>(sql, query, (rows) => {
    for (const row of rows.filter((each) => (key ? each.key === key : each.subject === authid))) {
      sql.exec("DELETE FROM scheduled WHERE seq = ?", row.at);
      veilId(topic, JSON.parse(row.event));
    }
  });
  // A TTL may have been waiting for these.
  topic.lifetime.touch();
}

export function scheduleHooks(topic: Topic): Hooks {
  return {
    hasPending: () => nextDue(topic) !== undefined,
    timers: { schedule: () => fire(topic) },
    admit(messages) {
      if (!messages.some(({ event }) => event?.deliverat != null && event.expectedversion != null)) return;
      const message = "A scheduled event cannot have expectedVersion, as its key may move on before it is due";
      throw new TidelogError("invalid_event", message);
    },
    revoked: ({ subject, dropScheduled }) => dropScheduled && dropAllOf(topic, subject),
    defer: (message, caller) => defer(topic, message, caller),
    withdraw: (selector) => withdraw(topic, selector),
  };
}
