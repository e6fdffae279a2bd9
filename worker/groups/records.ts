// The optional record of each delivery.

import { checkChoice } from "../../src/handlers/options.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import type {
  DeliveryFilter,
  DeliveryPage,
  DeliveryStatus,
  Paging,
  PruneRequest,
  PruneResult,
} from "../../src/protocol/groups.ts";
import { refuseUnknown, timestamp, wholeNumber } from "../http/input.ts";
import { parseEvent } from "../log/message.ts";
import { Filter, HISTORY_FILTERS, text } from "./filter.ts";
import type { Group } from "./group.ts";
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
  if (!(group.handlingOf(item).record ?? group.standing.settings.record)) return;
  const { core } = group;
  const event = parseEvent(group.textOf(item) ?? "");
  const traceId = /^[\da-f]{2}-([\da-f]{32})-/.exec(`${event?.traceparent}`)?.[1];
  const { id } = core.sql
    .exec<{ id: number }>(
      "INSERT INTO group_records VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) RETURNING id",
      ...[group.id, item.position, now, status, attemptOf(item), duration],
      ...[
        event?.id ?? core.offsetAt(item.position),
        group.typeOf(item),
        item.lease?.member,
        traceId ?? null,
        error ?? null,
      ],
    )
    .one();
  if (id > MAX_RECORDS) core.sql.exec("DELETE FROM group_records WHERE id <= ?", id - MAX_RECORDS);
}

export function listRecords({ core, id }: Group, query: DeliveryFilter & Paging): DeliveryPage {
  refuseUnknown(query, [...HISTORY_FILTERS, "status", "eventId", "traceId", "after", "limit"]);
  const filter = new Filter(core.sql, "group_records")
    .and("grp = ?", id)
    .and("status = ?", query.status === undefined ? undefined : checkChoice(query.status, STATUSES, "status"))
    .and("event_id = ?", text(query.eventId, "eventId"))
    .and("trace_id = ?", text(query.traceId, "traceId"))
    .andHistory(query);
  const total = filter.count();
  const { rows, last } = filter
    .and("id < ?", wholeNumber(query.after, "after"))
    .page<Stored>("*", "id DESC", query.limit);
  const deliveries = rows.map(
    ({ position, event_id, type, status, attempt, member, time, duration, error, trace_id }) => ({
      offset: core.offsetAt(position),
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

export function pruneRecords({ core, id }: Group, request: PruneRequest, now: number): PruneResult {
  refuseUnknown(request, ["before", "force"]);
  const before = timestamp(request.before, "before") ?? now - DAY_MS;
  if (before > now - DAY_MS && request.force !== true) {
    throw new TidelogError("conflict", "That would prune records of the last day: give an earlier time, or add force");
  }
  const query =
    "DELETE FROM group_records WHERE id IN (SELECT id FROM group_records WHERE grp = ? AND time < ? LIMIT ?) RETURNING 1";
  const count = core.sql.exec(query, id, before, PRUNE_RECORDS).toArray().length;
  return count === PRUNE_RECORDS ? { count, more: true } : { count };
}
