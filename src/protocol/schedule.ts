// Scheduled events on the wire, as `docs/schedule.md` describes them. An event is scheduled by publishing it with
// `deliverat`. An admin lists and cancels all of them; a publisher, those of its own token subject.

import type { CloudEvent } from "./envelope.ts";
import type { Paging } from "./groups.ts";

/** A route gives `event` as a CloudEvent, and the call `schedule.list` as its stored JSON text. */
export interface ScheduledEvent<Event = CloudEvent> {
  /** What cancels it: the event's id, which `publish` gave. */
  id: string;
  /** An RFC 3339 time. */
  deliverAt: string;
  event: Event;
}

/** The query of `GET /v1/topics/{topic}/scheduled`. */
export interface ScheduledQuery extends Paging {
  /** A type or a pattern. */
  type?: string;
  key?: string;
}

/** The soonest come first. */
export interface ScheduledPage<Event = CloudEvent> {
  scheduled: ScheduledEvent<Event>[];
  /** All that match, on any page. */
  total: number;
  next?: string;
}

/** The answer to `DELETE /v1/topics/{topic}/scheduled?id=…`. */
export interface CancelResult {
  /** False if no such event is waiting: it may have been appended already. */
  cancelled: boolean;
}
