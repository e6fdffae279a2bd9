// What becomes of each call on a partitioned topic. One that is in neither table is refused as needing one order.

import type { TidelogError } from "../../src/protocol/errors.ts";
import type { DeliveryRecord, GroupDeadLetter, PruneResult } from "../../src/protocol/groups.ts";
import { partitionOf } from "../../src/protocol/hash.ts";
import type { Offset } from "../../src/protocol/offset.ts";
import type { CancelResult, ScheduledEvent } from "../../src/protocol/schedule.ts";
import { ack, pull } from "./deliveries.ts";
import { join, mergeErrors, mergeInfo, mergeLists, seek, select } from "./groups.ts";
import { type Logs, type Spread, settled, sum, toEach, widen, wrap } from "./logs.ts";
import { paged } from "./paging.ts";
import { append, publish } from "./publish.ts";
import { read, tail } from "./read.ts";

/** Calls that the topic's own object answers, by their whole name or the part before the dot. */
const AT_HOME = new Set([
  ...["info", "configure", "renew", "delete", "release", "directory"],
  ...["relay", "claims", "signals", "presence", "request", "schemas.list", "schemas.get"],
]);

/** Those of `SPREADS` that create the topic. Until one has, the others find it missing, as on any topic. */
export const CREATING = new Set(["append", "publish", "groups.join", "schemas.put", "keys.append"]);

const toAll =
  <Result>(merge: (results: Result[]) => unknown): Spread =>
  async (logs, input) =>
    merge(await toEach<Result>(logs, input));

/** Takes something from every partition. It is missing only if all say so, so a call that was cut short can be repeated. */
async function removeFromAll(logs: Logs, input: object, from: (number | undefined)[] = logs.all): Promise<void> {
  const unlessMissing = (error: TidelogError): Promise<TidelogError> =>
    error.code === "not_found" ? Promise.resolve(error) : Promise.reject(error);
  const removals = from.map((partition) => logs.call(partition, input).then(() => undefined, unlessMissing));
  const missing = await settled(removals);
  if (missing.every(Boolean)) throw missing[0];
}

/** The topic's own object decides, and keeps a copy for signals and for reads; each partition then does the same. */
async function homeThenAll(logs: Logs, input: object): Promise<unknown> {
  const result = await logs.call(undefined, input);
  await toEach(logs, input);
  return result;
}

async function byKey(logs: Logs, input: { key: unknown }): Promise<unknown> {
  const partition = typeof input.key === "string" ? partitionOf(input.key, logs.all.length) : 0;
  const result = await logs.call<{ offset?: Offset; offsets?: Offset[] } | undefined>(partition, input, logs);
  if (result?.offset) result.offset = widen(logs, partition, result.offset);
  if (result?.offsets) result.offsets = result.offsets.map((slot) => widen(logs, partition, slot));
  return result;
}

export const SPREADS: ReadonlyMap<string, Spread> = new Map<string, Spread>(
  Object.entries({
    append,
    publish,
    read,
    tail,
    listen: tail,

    "groups.join": join,
    "groups.pull": pull,
    "groups.ack": ack,
    "groups.leave": toAll(() => undefined),
    "groups.list": toAll(mergeLists),
    "groups.get": toAll(mergeInfo),
    "groups.pause": toAll(mergeInfo),
    "groups.resume": toAll(mergeInfo),
    "groups.seek": seek,
    "groups.delete": removeFromAll,
    "groups.errors": toAll(mergeErrors),
    "groups.replay": select,
    "groups.discard": select,
    "groups.deadLetters": paged<GroupDeadLetter<string>>({
      name: "deadLetters",
      // Each partition's stay in the order of its log.
      rank: ({ id }) => Number(id),
      present: (letter, at, logs) => ({ ...letter, id: wrap(at, letter.id), offset: widen(logs, at, letter.offset) }),
    }),
    "groups.deliveries": paged<DeliveryRecord>({
      name: "deliveries",
      rank: ({ time }) => -Date.parse(time),
      present: (record, at, logs) => ({ ...record, offset: widen(logs, at, record.offset) }),
    }),
    "groups.prune": toAll<PruneResult>((results) => ({
      count: sum(results, ({ count }) => count),
      more: results.find(({ more }) => more)?.more,
    })),

    "schedule.list": paged<ScheduledEvent<string>>({
      name: "scheduled",
      rank: ({ deliverAt }) => Date.parse(deliverAt),
      present: (event) => event,
    }),
    "schedule.cancel": toAll<CancelResult>((results) => ({ cancelled: results.some(({ cancelled }) => cancelled) })),

    "schemas.put": homeThenAll,
    "schemas.delete": (logs: Logs, input: object) => removeFromAll(logs, input, [undefined, ...logs.all]),

    "keys.append": byKey,
    "keys.read": byKey,
    "keys.saveSnapshot": byKey,
    "keys.deleteSnapshots": byKey,
  }),
);

export function staysAtHome(op: string): boolean {
  return AT_HOME.has(op) || AT_HOME.has(op.split(".")[0] as string);
}

const FEATURES: Record<string, string> = { stream: "Durable Streams", search: "Search", sagas: "A saga" };

/** What a user knows a call as. */
export function featureOf(op: string): string {
  return FEATURES[op.split(".")[0] as string] ?? `The call "${op}"`;
}
