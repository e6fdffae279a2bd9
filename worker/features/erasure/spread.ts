import type { ErasureStatus, KeptEvent } from "../../../src/protocol/erasure.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { partitionOf } from "../../../src/protocol/hash.ts";
import { partitionNamedBy, positionOf } from "../../../src/protocol/offset.ts";
import { type Partitions, settled, slotsOf, sum } from "../../contract/index.ts";

/** An erasure as it was asked for. It has one of `offset`, `key` and `authid`. */
export interface Asked extends Partial<KeptEvent> {
  id: string;
  collection?: string;
}

export type Kept = { events: KeptEvent[] };

function merge(shares: ErasureStatus[]): ErasureStatus {
  const { id } = shares[0] as ErasureStatus;
  return { id, erased: sum(shares, ({ erased }) => erased), complete: shares.every(({ complete }) => complete) };
}

/** For each partition that may hold what is asked for, the request to it. */
function sharesOf(partitions: Partitions<Asked, ErasureStatus>, asked: Asked): [number, Asked][] {
  const { all, topic } = partitions;
  const { offset, key, eventId } = asked;
  if (key !== undefined) return [[partitionOf(key, all.length), asked]];
  if (offset === undefined) return all.map((partition) => [partition, asked]);
  const named = partitionNamedBy(offset, all.length);
  const filled = [...(slotsOf(partitions, offset) ?? []).entries()].filter(
    ([partition, slot]) => positionOf(slot) > 0 && partition === (named ?? partition),
  );
  if (filled.length === 0) {
    throw new TidelogError("invalid_offset", `${quote(offset)} is not the offset of an event of ${quote(topic)}`);
  }
  if (filled.length > 1 && eventId === undefined) {
    const message = `${quote(topic)} is partitioned, and this offset follows an event in each of several partitions: give eventId too`;
    throw new TidelogError("invalid_argument", message);
  }
  return filled.map(([partition, slot]) => [partition, { ...asked, offset: slot }]);
}

export async function spreadErasure(
  partitions: Partitions<Asked, ErasureStatus>,
  asked: Asked,
): Promise<ErasureStatus> {
  return merge(
    await settled(sharesOf(partitions, asked).map(([partition, share]) => partitions.call(partition, share))),
  );
}

/** Only the partitions that were asked to erase know of it. */
export async function spreadStatus<Input>(
  partitions: Partitions<Input, ErasureStatus>,
  input: Input,
): Promise<ErasureStatus> {
  const unlessMissing = (error: TidelogError): TidelogError | Promise<never> =>
    error.code === "not_found" ? error : Promise.reject(error);
  const answers = await settled(partitions.all.map((at) => partitions.call(at, input).catch(unlessMissing)));
  const known = answers.filter((answer): answer is ErasureStatus => !(answer instanceof TidelogError));
  if (known.length === 0) throw answers[0];
  return merge(known);
}

export async function spreadCheck(
  partitions: Partitions<Kept, { erased: boolean[] }>,
  { events }: Kept,
): Promise<{ erased: boolean[] }> {
  const erased = events.map(() => false);
  const slots = events.map(({ offset }) => slotsOf(partitions, offset));
  const ask = async (partition: number): Promise<void> => {
    const indexes = [...events.keys()].filter((at) => slots[at]?.[partition]);
    if (indexes.length === 0) return;
    const share = indexes.map((at) => ({ ...events[at], offset: slots[at]?.[partition] as string }));
    const answer = await partitions.call(partition, { events: share });
    for (const [at, index] of indexes.entries()) erased[index] ||= !!answer.erased[at];
  };
  await settled(partitions.all.map(ask));
  return { erased };
}
