// The figures, places and dead letters of a group, over all partitions.

import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type {
  DeadLetterSelection,
  DeliveryRecord,
  GroupDeadLetter,
  GroupInfo,
  GroupList,
  JoinRequest,
  Paging,
  PruneResult,
  SelectionResult,
} from "../../../src/protocol/groups.ts";
import { checkOffset } from "../../../src/protocol/offset.ts";
import {
  cursorsOf,
  DONE,
  joinCursors,
  type Layout,
  type Partitions,
  paged,
  type Spread,
  settled,
  slotsOf,
  sum,
  unwrap,
  widen,
  wrap,
} from "../../contract/index.ts";
import type { Signature } from "../../kernel/index.ts";
import type { Named } from "./requests.ts";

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

export function mergePruned(results: PruneResult[]): PruneResult {
  return { count: sum(results, ({ count }) => count), more: results.find(({ more }) => more)?.more };
}

/** Each partition's stay in the order of its log. */
export const spreadDeadLetters = paged<Named<Paging>, "deadLetters", GroupDeadLetter<string>>(
  "deadLetters",
  ({ id }) => Number(id),
  (letter, at, layout) => ({ ...letter, id: wrap(at, letter.id), offset: widen(layout, at, letter.offset) }),
);

export const spreadRecords = paged<Named<Paging>, "deliveries", DeliveryRecord>(
  "deliveries",
  ({ time }) => -Date.parse(time),
  (record, at, layout) => ({ ...record, offset: widen(layout, at, record.offset) }),
);

/** A `GroupPlace` for each partition: empty where an offset says nothing about it. */
function placesOf(partitions: Layout, place: string): string[] {
  if (!place.includes("_")) return partitions.all.map(() => place);
  const slots = slotsOf(partitions, checkOffset(place));
  if (slots) return slots;
  throw new TidelogError(
    "invalid_offset",
    `${quote(place)} is not an offset of this topic's ${partitions.all.length} partitions`,
  );
}

export const spreadJoin: Spread<Named<JoinRequest>, GroupInfo> = async (partitions, input) => {
  const places = placesOf(partitions, input.from ?? "start");
  return mergeInfo(await settled(places.map((from, at) => partitions.call(at, { ...input, from: from || "start" }))));
};

/** Seeking to one event's offset moves only that event's partition. The others are asked with `get`. */
export function spreadSeek(get: Signature<Named, GroupInfo>): Spread<Named<{ to: string }>, GroupInfo> {
  return async (partitions, { group, to: place }) => {
    const seekAt = (to: string, at: number): Promise<GroupInfo> =>
      to ? partitions.call(at, { group, to }) : partitions.callOther(at, get, { group });
    return mergeInfo(await settled(placesOf(partitions, place).map(seekAt)));
  };
}

/** Replays or discards dead letters. */
export async function spreadSelection(
  partitions: Partitions<Named<DeadLetterSelection>, SelectionResult>,
  selection: Named<DeadLetterSelection>,
): Promise<SelectionResult> {
  const cursors = cursorsOf(partitions, selection.after);
  const named = Array.isArray(selection.ids) ? selection.ids.map((id) => unwrap(partitions, id)) : undefined;
  const stray = named?.find(([, id], at) => id === selection.ids?.[at]);
  if (stray)
    throw new TidelogError("invalid_argument", `${quote(stray[1])} is not the id of one of this topic's dead letters`);
  const results = await settled(
    cursors.map(async (cursor, partition): Promise<SelectionResult> => {
      const ids = named?.filter(([at]) => at === partition).map(([, id]) => id) ?? selection.ids;
      return cursor === DONE
        ? { count: 0 }
        : partitions.call(partition, { ...selection, ids, after: cursor || undefined });
    }),
  );
  return { count: sum(results, ({ count }) => count), next: joinCursors(results.map(({ next }) => next ?? DONE)) };
}
