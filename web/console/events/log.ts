import type { CloudEvent, Offset, TopicInfo } from "tidelog";
import { get } from "../api.ts";
import { textOf } from "../json.ts";
import { placeIn, stepBack } from "./offsets.ts";

export type LoggedEvent = CloudEvent & { offset: Offset };

export interface EventPage {
  events: LoggedEvent[];
  next: Offset;
  upToDate: boolean;
}

async function stretch(info: TopicInfo, from: Offset, to: Offset, partition: number): Promise<LoggedEvent[]> {
  const placeOf = (offset: Offset): number => placeIn(offset, partition);
  const found: LoggedEvent[] = [];
  let after = info.tail
    .split(".")
    .with(partition, from.split(".")[partition] ?? "")
    .join(".");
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
