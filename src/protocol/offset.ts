import { quote, TidelogError } from "./errors.ts";

/**
 * A place in a topic: just after one event. Opaque to users.
 *
 * One log's offset is `<generation>_<position>`, sixteen digits each, where the first event has position 1.
 * A partitioned topic's offset has one such slot for each partition, joined by dots. An empty slot says
 * nothing about its partition: a read starts there at the earliest event that is kept.
 */
export type Offset = string;

/** Position 0 of any generation and every partition; also the tail of a topic that does not exist. */
export const START: Offset = "0000000000000000_0000000000000000";

const SLOT = /^\d{16}_\d{16}$/;

export function checkOffset(offset: unknown): Offset {
  if (typeof offset === "string" && offset && offset.split(".").every((slot) => !slot || SLOT.test(slot)))
    return offset;
  throw new TidelogError("invalid_offset", `${quote(offset)} is not an offset from Tidelog`);
}

export function formatOffset(generation: string, position: number): Offset {
  return `${generation}_${`${position}`.padStart(16, "0")}`;
}

export function generationOf(slot: Offset): string {
  return slot.slice(0, 16);
}

export function positionOf(slot: Offset): number {
  return Number(slot.slice(17));
}

/** One partition's slot. A plain topic is partition 0. */
export function slotOf(offset: Offset, partition = 0): Offset {
  return offset === START ? START : (offset.split(".")[partition] ?? "");
}

/** `offset` with one partition's slot replaced. */
export function withSlot(offset: Offset, slot: Offset, partition = 0, partitions = 1): Offset {
  if (partitions === 1) return slot;
  return Array.from({ length: partitions }, (_, at) => (at === partition ? slot : slotOf(offset, at))).join(".");
}

/**
 * A partitioned topic's whole offset, marked as that of one partition's event, so that a read before it can leave that
 * event out. The mark is empty slots past the last, one more than the partition's number. All else ignores them.
 */
export function naming(offset: Offset, partition: number): Offset {
  return offset + ".".repeat(partition + 1);
}

/** Of an offset that `naming` has marked, the named partition's slot alone. Any other whole offset stays as it is. */
export function namedSlot(offset: Offset): Offset {
  const partitions = offset.split(".").indexOf("");
  const partition = offset.split(".").length - partitions - 1;
  return partitions > 1 ? withSlot("", slotOf(offset, partition), partition, partitions) : offset;
}

/** The partition whose event an offset names, if it tells: by its mark, or by having only that slot. */
export function partitionNamedBy(offset: Offset, partitions: number): number | undefined {
  const slots = offset.split(".");
  if (slots.length > partitions) return slots.length - partitions - 1;
  return slots.filter(Boolean).length === 1 ? slots.findIndex(Boolean) : undefined;
}

/** The offset `count` events further on, for an offset with one filled slot, as in a publish outcome. */
export function advance(offset: Offset, count: number): Offset {
  return offset.replace(/\d+_\d+/, (slot) => formatOffset(generationOf(slot), positionOf(slot) + count));
}

/** Whether a reader at `cursor` has passed `offset`: in every partition, and in the same generation. */
export function covers(cursor: Offset, offset: Offset): boolean {
  return offset.split(".").every((slot, partition) => {
    const mine = slotOf(cursor, partition);
    return positionOf(slot) === 0 || (generationOf(mine) === generationOf(slot) && mine >= slot);
  });
}

/** Why a cursor is not in the log: retention took what follows it, it is past the tail, or the topic is a new one. */
export type GapReason = "trimmed" | "ahead" | "generation";

/** The details of a `gap` error. */
export type Gap = {
  reason: GapReason;
  /** Where a reader that accepts the loss carries on. */
  resume: Offset;
};
