// The API reads forwards only. Going back rests on the form of an offset that `docs/socket.md` gives.

import type { CloudEvent, Offset, TopicInfo } from "tidelog";
import { formatOffset, generationOf, positionOf, slotOf } from "../../../src/protocol/offset.ts";
import { get } from "../api.ts";
import { textOf } from "../json.ts";

export type LoggedEvent = CloudEvent & { offset: Offset };

export interface EventPage {
  events: LoggedEvent[];
  next: Offset;
  upToDate: boolean;
}

/** `offset`, moved back by `count` events in each partition, but not past the oldest that is kept, nor past `least`. */
export function stepBack({ earliest, tail }: TopicInfo, offset: Offset, count: number, least = earliest): Offset {
  const back = (slot: Offset, partition: number): Offset => {
    const floor = Math.max(...[earliest, least].map((bound) => positionOf(slotOf(bound, partition))));
    const position = positionOf(slotOf(offset, partition));
    return formatOffset(generationOf(slot), Math.max(floor, Math.min(position, positionOf(slot)) - count));
  };
  return tail.split(".").map(back).join(".");
}

/** How many places lie between two offsets, in all partitions; none where the topic has been made anew. */
export function distance(from: Offset, to: Offset): number {
  const between = (slot: Offset, partition: number): number => {
    const start = slotOf(from, partition);
    const isComparable = positionOf(start) === 0 || generationOf(start) === generationOf(slot);
    return isComparable ? Math.max(0, positionOf(slot) - positionOf(start)) : 0;
  };
  return to.split(".").reduce((sum, slot, partition) => sum + between(slot, partition), 0);
}

async function stretch(info: TopicInfo, from: Offset, to: Offset, partition: number): Promise<LoggedEvent[]> {
  const placeOf = (offset: Offset): number => positionOf(slotOf(offset, partition));
  const found: LoggedEvent[] = [];
  let after = info.tail.split(".").with(partition, slotOf(from, partition)).join(".");
  for (let done = false; !done && placeOf(after) < placeOf(to); ) {
    const page = await get<EventPage>([info.name, "events"], { after, limit: placeOf(to) - placeOf(after) });
    for (const event of page.events) {
      if (placeOf(event.offset) > placeOf(after) && placeOf(event.offset) <= placeOf(to)) found.push(event);
      after = event.offset;
    }
    after = page.next;
    done = page.upToDate;
  }
  return found;
}

/** The events in the last `count` places of each partition up to `end`, the newest first. */
export async function readBack(info: TopicInfo, end: Offset, count: number): Promise<LoggedEvent[]> {
  const from = stepBack(info, end, count);
  const parts = await Promise.all(from.split(".").map((_, partition) => stretch(info, from, end, partition)));
  const events = parts.flat().reverse();
  return parts.length > 1 ? events.sort((a, b) => Date.parse(b.time ?? "") - Date.parse(a.time ?? "")) : events;
}

export interface Causes {
  /** The nearest first. */
  causes: LoggedEvent[];
  /** The id of the next cause, which was not found. */
  missing?: string;
  /** There are events before those that were looked at. */
  more: boolean;
}

const WINDOW = 500;

/** Follows `causationid` back through at most `reach` events before `offset`. Ids have no index, so it reads them. */
export async function findCauses(
  topic: string,
  event: CloudEvent,
  offset: Offset | undefined,
  reach: number,
): Promise<Causes> {
  const causes: LoggedEvent[] = [];
  let missing = textOf(event.causationid);
  if (missing === undefined) return { causes, more: false };
  const info = await get<TopicInfo>([topic]);
  // A cause in another partition may be anywhere in it.
  let end = offset && !offset.includes(".") ? stepBack(info, offset, 1) : info.tail;
  const start = stepBack(info, end, Infinity);
  for (let read = 0; missing !== undefined && end !== start && read < reach; read += WINDOW) {
    const byId = new Map((await readBack(info, end, WINDOW)).reverse().map((each) => [each.id, each]));
    for (let cause = byId.get(missing); cause; cause = byId.get(missing ?? "")) {
      byId.delete(cause.id);
      causes.push(cause);
      missing = textOf(cause.causationid);
    }
    end = stepBack(info, end, WINDOW);
  }
  return { causes, missing, more: end !== start };
}
