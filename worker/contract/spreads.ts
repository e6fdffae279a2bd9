// Ways to spread an operation over partitions that several features share.

import type { TidelogError } from "../../src/protocol/errors.ts";
import { partitionOf } from "../../src/protocol/hash.ts";
import type { Offset } from "../../src/protocol/offset.ts";
import { type Partitions, type Spread, settled, toEach, widen } from "./partitions.ts";

/** Asks every partition, and merges their results. */
export function toAll<Input, Result>(merge: (results: Result[]) => Result): Spread<Input, Result> {
  return async (partitions, input) => merge(await toEach(partitions, input));
}

/** Takes something from every partition. It is missing only if all say so, so a call that was cut short can be repeated. */
export async function removeFromAll<Input>(
  partitions: Partitions<Input, void>,
  input: Input,
  from: (number | undefined)[] = partitions.all,
): Promise<void> {
  const unlessMissing = (error: TidelogError): Promise<TidelogError> =>
    error.code === "not_found" ? Promise.resolve(error) : Promise.reject(error);
  const missing = await settled(from.map((at) => partitions.call(at, input).then(() => undefined, unlessMissing)));
  if (missing.every(Boolean)) throw missing[0];
}

/** Asks the partition that has the key, and gives the `offsets` of its result as the topic's. */
export async function byKey<Input extends { key: string }, Result>(
  partitions: Partitions<Input, Result>,
  input: Input,
): Promise<Result> {
  const partition = partitionOf(input.key, partitions.all.length);
  const result = await partitions.call(partition, input, partitions.lines);
  const offsets = (result as { offsets?: Offset[] } | undefined)?.offsets;
  return offsets ? { ...result, offsets: offsets.map((slot) => widen(partitions, partition, slot)) } : result;
}
