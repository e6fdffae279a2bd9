// The figures, places and dead letters of a group, over all partitions.

import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type {
  DeadLetterSelection,
  ErrorCounts,
  GroupInfo,
  GroupList,
  SelectionResult,
} from "../../src/protocol/groups.ts";
import { checkOffset } from "../../src/protocol/offset.ts";
import { MAX_ERROR_COUNTS } from "../groups/limits.ts";
import { type Logs, settled, slotsOf, sum, unwrap } from "./logs.ts";
import { cursorsOf, DONE, joinCursors } from "./paging.ts";

const TOTALS = ["lag", "inFlight", "retrying", "deadLetters", "quarantined", "acked", "retries", "missed"] as const;

export function mergeInfo(shares: GroupInfo[]): GroupInfo {
  return {
    ...(shares[0] as GroupInfo),
    ...Object.fromEntries(TOTALS.map((name) => [name, sum(shares, (share) => share[name])])),
    oldestPendingAge: Math.max(...shares.map((share) => share.oldestPendingAge)),
  };
}

export function mergeLists(lists: GroupList[]): GroupList {
  const byName = Map.groupBy(
    lists.flatMap(({ groups }) => groups),
    ({ name }) => name,
  );
  return { groups: Array.from(byName.values(), mergeInfo) };
}

export function mergeErrors(shares: ErrorCounts[]): ErrorCounts {
  const byError = Map.groupBy(
    shares.flatMap(({ errors }) => errors),
    ({ error }) => error,
  );
  const errors = Array.from(byError, ([error, counts]) => ({ error, count: sum(counts, ({ count }) => count) }));
  return { errors: errors.sort((a, b) => b.count - a.count).slice(0, MAX_ERROR_COUNTS) };
}

/** A `GroupPlace` for each partition: empty where an offset says nothing about it. */
function placesOf(logs: Logs, place: unknown): unknown[] {
  if (typeof place !== "string" || !place.includes("_")) return logs.all.map(() => place);
  const slots = slotsOf(logs, checkOffset(place));
  if (slots) return slots;
  throw new TidelogError(
    "invalid_offset",
    `${quote(place)} is not an offset of this topic's ${logs.all.length} partitions`,
  );
}

export async function join(logs: Logs, input: { from?: unknown }): Promise<GroupInfo> {
  const places = placesOf(logs, input.from);
  const joinAt = (from: unknown, partition: number): Promise<GroupInfo> =>
    logs.call(partition, { ...input, from: from === "" && input.from !== "" ? "start" : from });
  return mergeInfo(await settled(places.map(joinAt)));
}

/** Seeking to one event's offset moves only that event's partition. */
export async function seek(logs: Logs, input: { group: string; to?: unknown }): Promise<GroupInfo> {
  const seekAt = (to: unknown, partition: number): Promise<GroupInfo> =>
    to === "" && input.to !== ""
      ? logs.call(partition, { group: input.group }, { op: "groups.get" })
      : logs.call(partition, { ...input, to });
  return mergeInfo(await settled(placesOf(logs, input.to).map(seekAt)));
}

/** Replays or discards dead letters. */
export async function select(logs: Logs, selection: DeadLetterSelection): Promise<SelectionResult> {
  const cursors = cursorsOf(logs, selection.after);
  const named = Array.isArray(selection.ids) ? selection.ids.map((id) => unwrap(logs, id)) : undefined;
  const stray = named?.find(([, id], at) => id === selection.ids?.[at]);
  if (stray)
    throw new TidelogError("invalid_argument", `${quote(stray[1])} is not the id of one of this topic's dead letters`);
  const results = await settled(
    cursors.map(async (cursor, partition): Promise<SelectionResult> => {
      const ids = named?.filter(([at]) => at === partition).map(([, id]) => id) ?? selection.ids;
      return cursor === DONE ? { count: 0 } : logs.call(partition, { ...selection, ids, after: cursor || undefined });
    }),
  );
  return { count: sum(results, ({ count }) => count), next: joinCursors(results.map(({ next }) => next ?? DONE)) };
}
