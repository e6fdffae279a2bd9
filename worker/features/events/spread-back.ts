import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { partitionOf } from "../../../src/protocol/hash.ts";
import { MAX_READ_BYTES, PAGE_BYTES } from "../../../src/protocol/limits.ts";
import { naming, type Offset, partitionNamedBy, START } from "../../../src/protocol/offset.ts";
import { type Layout, type Partitions, settled, slotsOf } from "../../contract/index.ts";
import type { BackQuery, Found, Stretch } from "./backward.ts";

/** Times that a read asks the partitions which hold up the merge. */
const MAX_ROUNDS = 4;

function slotsFor(layout: Layout, offset: Offset): Offset[] {
  // What an offset says nothing of lies after it, as for a read forward.
  const slots = slotsOf(layout, offset)?.map((slot) => slot || START);
  if (slots) return slots;
  const message = `${quote(layout.topic)} cannot be read from ${quote(offset)}: that is not an offset of its ${layout.all.length} partitions`;
  throw new TidelogError("gap", message, { details: { reason: "generation", resume: "now" } });
}

/** The place in a partition up to which nothing has been taken yet. */
function placeOf({ found, after }: Stretch): Offset {
  return found[0]?.offset ?? after;
}

/** When the newest message that a partition may yet give was appended. */
function timeOf({ found, restTime }: Stretch): number {
  return found[0]?.time ?? restTime ?? -Infinity;
}

function join(stretches: Stretch[], found: Found[], places: Offset[], upToDate: boolean): Stretch {
  const after = places.join(".");
  return { found, after, next: after, tail: stretches.map(({ tail }) => tail).join("."), upToDate };
}

/** Merges the partitions by the time of the append, the latest first. Each is asked for little more than its share. */
export async function spreadBack(partitions: Partitions<BackQuery, Stretch>, query: BackQuery): Promise<Stretch> {
  const { all } = partitions;
  const { before, key, limit } = query;
  const slots = before === "now" ? all.map(() => before) : slotsFor(partitions, before);
  const named = before === "now" ? undefined : partitionNamedBy(before, all.length);
  const only = key === undefined ? undefined : partitionOf(key, all.length);
  const sharing = only === undefined ? all.length : 1;
  const bytes = Math.min(Math.ceil(MAX_READ_BYTES / 2 / sharing), PAGE_BYTES);
  const share = Math.min(limit, Math.ceil((2 * limit) / sharing));
  const stretches = await settled(
    all.map((partition) =>
      partitions.call(partition, {
        ...query,
        before: slots[partition] as Offset,
        isPlace: partition !== named,
        limit: partition === (only ?? partition) ? share : 0,
        bytes,
      }),
    ),
  );

  const found: Found[] = [];
  for (let rounds = 1, room = PAGE_BYTES; found.length < limit && room > 0; ) {
    const times = stretches.map(timeOf);
    const latest = Math.max(...times);
    if (latest === -Infinity) break;
    const partition = times.lastIndexOf(latest);
    const stretch = stretches[partition] as Stretch;
    const [head] = stretch.found;
    if (head) {
      found.push({ ...head, offset: naming(stretches.map(placeOf).join("."), partition) });
      stretch.found.shift();
      room -= head.text.length + all.length * START.length;
    } else if (rounds++ < MAX_ROUNDS) {
      const rest = { before: stretch.after, isPlace: true, limit: limit - found.length, bytes: room };
      stretches[partition] = { ...(await partitions.call(partition, { ...query, ...rest })), tail: stretch.tail };
    } else break;
  }
  const isDone = stretches.every((stretch) => stretch.upToDate && stretch.found.length === 0);
  return join(stretches, found, stretches.map(placeOf), isDone);
}

/** An offset that does not say whose it is may name an event in each partition. */
export async function spreadAt(
  partitions: Partitions<{ at: Offset }, Stretch>,
  { at }: { at: Offset },
): Promise<Stretch> {
  const slots = slotsFor(partitions, at);
  const named = partitionNamedBy(at, slots.length);
  const stretches = await settled(slots.map((slot, partition) => partitions.call(partition, { at: slot })));
  const isNamed = (partition: number): boolean => partition === (named ?? partition);
  const found = stretches.flatMap((stretch, partition) =>
    stretch.found
      .filter(() => isNamed(partition))
      .map((each) => ({ ...each, offset: naming(slots.join("."), partition) })),
  );
  const places = stretches.map(({ after, found }, partition) =>
    isNamed(partition) ? after : (found[0]?.offset ?? after),
  );
  const isDone = stretches.every(({ upToDate, found }, partition) => upToDate && (isNamed(partition) || !found.length));
  return join(stretches, found, places, isDone);
}
