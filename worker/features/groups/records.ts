// The optional record of each delivery.

import { checkChoice } from "../../../src/handlers/options.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import type {
  DeliveryFilter,
  DeliveryPage,
  DeliveryStatus,
  Paging,
  PruneRequest,
  PruneResult,
} from "../../../src/protocol/groups.ts";
import { attributeText, parseEvent, timestamp, wholeNumber } from "../../kernel/index.ts";
import type { Group } from "./group.ts";
import { historyOf } from "./history-filter.ts";
import { MAX_RECORDS, PRUNE_RECORDS } from "./limits.ts";
import { attemptOf, type Item } from "./window.ts";

const STATUSES: DeliveryStatus[] = ["acked", "failed", "expired", "exhausted", "rejected", "quarantined"];
const DAY_MS = 86_400_000;

type Stored = {
  id: number;
  position: number;
  time: number;
  status: DeliveryStatus;
  attempt: number;
  duration: number;
  event_id: string;
  type: string;
  member: string;
  trace_id: string | null;
  error: string | null;
};

/** Notes how a leased event's delivery ended, if its type or its group asks for that. */
export function record(
  group: Group,
  item: Item,
  status: DeliveryStatus,
  now: number,
  duration: number,
  error?: string,
): void {
  if (!(group.handlingOf(item).record ?? group.state.settings.record)) return;
  const { topic } = group;
  // It was erased while a member had it, and the error may quote it.
  if (topic.erasures.has(item.position)) return;
  const event = parseEvent(group.textOf(item) ?? "");
  const traceId = /^[\da-f]{2}-([\da-f]{32})-/.exec(`${event?.traceparent}`)?.[1];
  const { id } = topic.sql
    .exec<{ id: number }>(
      "INSERT INTO group_records VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) RETURNING id",
      ...[group.id, item.position, now, status, attemptOf(item), duration],
      ...[
        event?.id ?? topic.offsetAt(item.position),
        group.typeOf(item),
        item.lease?.member,
        traceId ?? null,
        error ?? null,
      ],
    )
    .one();
  if (id > MAX_RECORDS) topic.sql.exec("DELETE FROM group_records WHERE id <= ?", id - MAX_RECORDS);
}

export function listRecords(group: Group, query: DeliveryFilter & Paging): DeliveryPage {
  const { topic } = group;
  const filter = historyOf(group, "group_records", query)
    .and("status = ?", query.status === undefined ? undefined : checkChoice(query.status, STATUSES, "status"))
    .and("event_id = ?", attributeText(query.eventId, "eventId"))
    .and("trace_id = ?", attributeText(query.traceId, "traceId"));
  const total = filter.count(query.after != null);
  const before = wholeNumber(query.after, "after") ?? Number.MAX_SAFE_INTEGER;
  const { rows, last } = filter.page<Stored>("*", "id DESC", query.limit, ["id < ?", before]);
  const deliveries = rows.map(
    ({ position, event_id, type, status, attempt, member, time, duration, error, trace_id }) => ({
      offset: topic.offsetAt(position),
      eventId: event_id,
      type,
      status,
      attempt,
      member,
      time: new Date(time).toISOString(),
      duration,
      error: error ?? undefined,
      traceId: trace_id ?? undefined,
    }),
  );
  return { deliveries, total, next: last && `${last.id}` };
}

export function pruneRecords({ topic, id }: Group, request: PruneRequest, now: number): PruneResult {
  const before = timestamp(request.before, "before") ?? now - DAY_MS;
  if (before > now - DAY_MS && request.force !== true) {
    throw new TidelogError("conflict", "That would prune records of the last day: give an earlier time, or add force");
  }
  const query =
    "DELETE FROM group_records WHERE id IN (SELECT id FROM group_records WHERE grp = ? AND time < ? LIMIT ?) RETURNING 1";
  const count = topic.sql.exec(query, id, before, PRUNE_RECORDS).toArray().length;
  return count === PRUNE_RECORDS ? { count, more: true } : { count };
}
