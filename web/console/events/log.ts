import type { CloudEvent, Offset, TopicInfo } from "tidelog";
import { get } from "../api.ts";
import { textOf } from "../json.ts";

export type LoggedEvent = CloudEvent & { offset: Offset };

export interface EventPage {
  events: LoggedEvent[];
  next: Offset;
  upToDate: boolean;
}

export interface BackPage extends EventPage {
  /** The place just before the oldest of the events, which come newest first. */
  after: Offset;
  tail: Offset;
}

export function readBack(topic: string, before: Offset, limit: number): Promise<BackPage> {
  return get([topic, "events"], { before, limit });
}

/** The event that an offset names. On a partitioned topic it may name one in each partition. */
export function readAt(topic: string, at: Offset): Promise<BackPage> {
  return get([topic, "events"], { at });
}

/** How many events follow an offset, up to `max`. */
export async function countAfter(topic: string, after: Offset, max = Number.MAX_SAFE_INTEGER): Promise<number> {
  for (let total = 0, from = after; ; ) {
    const query = { after, from, max: max - total };
    const { count, next, upToDate } = await get<{ count: number; next: Offset; upToDate: boolean }>(
      [topic, "count"],
      query,
    );
    total += count;
    from = next;
    if (upToDate) return total;
  }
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
  // A cause in another partition may be anywhere in it.
  const isPartitioned = ((await get<TopicInfo>([topic])).settings.partitions ?? 1) > 1;
  let before = offset && !isPartitioned ? offset : "now";
  let more = true;
  for (let read = 0; missing !== undefined && more && read < reach; read += WINDOW) {
    const page = await readBack(topic, before, WINDOW);
    const byId = new Map(page.events.toReversed().map((each) => [each.id, each]));
    for (let cause = byId.get(missing); cause; cause = byId.get(missing ?? "")) {
      byId.delete(cause.id);
      causes.push(cause);
      missing = textOf(cause.causationid);
    }
    before = page.next;
    more = !page.upToDate;
  }
  return { causes, missing, more };
}
