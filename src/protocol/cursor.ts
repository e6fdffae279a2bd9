// Following a log by pages, as "Reading without a seam" in `docs/socket.md` describes it.

import type { Page } from "./frames.ts";
import { formatOffset, generationOf, type Offset, positionOf, START, slotOf, withSlot } from "./offset.ts";

/** The part of a live page that lies past `cursor`; `"seen"` if none does, `"apart"` if something lies between. */
export function pagePast(cursor: Offset, page: Page): Page | "seen" | "apart" {
  const slot = slotOf(cursor, page.partition);
  const generation = generationOf(page.next);
  const at = positionOf(slot);
  const first = positionOf(page.after);
  if ((slot !== START && generationOf(slot) !== generation) || first > at) return "apart";
  if (positionOf(page.next) <= at) return "seen";
  if (first === at) return page;
  const positions = page.positions?.filter((position) => position > at);
  const skipped = positions ? page.events.length - positions.length : at - first;
  return { ...page, after: formatOffset(generation, at), events: page.events.slice(skipped), positions };
}

/** `cursor`, moved to the end of `page` or to a position in it. */
export function cursorIn(cursor: Offset, page: Page, position: number = positionOf(page.next)): Offset {
  return withSlot(cursor, formatOffset(generationOf(page.next), position), page.partition, page.partitions);
}

/** The further of two cursors in each partition. Where their generations differ, `kept` wins. */
export function furthest(kept: Offset, other: Offset): Offset {
  if (!kept || kept === START) return other || kept;
  const further = (slot: Offset, partition: number): Offset => {
    const next = slotOf(other, partition);
    return (!positionOf(slot) || generationOf(slot) === generationOf(next)) && next > slot ? next : slot;
  };
  return kept.split(".").map(further).join(".");
}
