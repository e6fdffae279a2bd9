// The API reads forwards only. Going back rests on the form of an offset that `docs/socket.md` gives.

import type { Offset, TopicInfo } from "tidelog";

/** Where an offset stands in one partition: 0 if it says nothing of that one. */
export function placeIn(offset: Offset, partition: number): number {
  return Number(offset.split(".")[partition]?.split("_")[1] ?? 0);
}

/** `offset`, moved back by `count` events in each partition, but not past the oldest that is kept, nor past `least`. */
export function stepBack({ earliest, tail }: TopicInfo, offset: Offset, count: number, least = earliest): Offset {
  const back = (slot: Offset, partition: number): Offset => {
    const [generation, digits = ""] = slot.split("_");
    const from = Math.min(placeIn(offset, partition), Number(digits));
    const place = Math.max(placeIn(earliest, partition), placeIn(least, partition), from - count);
    return `${generation}_${`${place}`.padStart(digits.length, "0")}`;
  };
  return tail.split(".").map(back).join(".");
}

/** How many places lie between two offsets, in all partitions; none where the topic has been made anew. */
export function distance(from: Offset, to: Offset): number {
  const generationIn = (offset: Offset, partition: number): unknown => offset.split(".")[partition]?.split("_")[0];
  const between = (partition: number): number => {
    const start = placeIn(from, partition);
    const isComparable = start === 0 || generationIn(from, partition) === generationIn(to, partition);
    return isComparable ? Math.max(0, placeIn(to, partition) - start) : 0;
  };
  return to.split(".").reduce((sum, _, partition) => sum + between(partition), 0);
}
