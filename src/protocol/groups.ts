// Consumer groups on the wire, as `docs/groups.md` describes them. Paths are below `/v1/topics/{topic}/groups`.
// Leases, dead-letter ids and `next` cursors are opaque. Where a type takes `Event`, a route gives the CloudEvent,
// and a frame or a call gives the stored JSON as text, so that its numbers stay as they were written.

import type { Duration } from "./duration.ts";
import type { CloudEvent } from "./envelope.ts";
import type { Offset } from "./offset.ts";
import type { Rate, RetryPolicy } from "./policies.ts";

/** What holds for all members of a group. The topic keeps it. */
export interface GroupSettings {
  /** Types or patterns. The group passes over other events. */
  types?: string[];
  /** The default is 5 attempts, with jittered back-off. Over JSON, `"attempts": "Infinity"` never gives up. */
  retry?: RetryPolicy;
  /** How long a handler may take. The default is 5 minutes. */
  timeout?: Duration;
  /** How long a member may be silent before its events go to another. The default is 15 s. */
  lease?: Duration;
  /** Deliveries across the whole group, retries included. */
  rateLimit?: Rate;
  /** Quarantine an event once this many leases on it have run out. The default is 5. */
  quarantineAfter?: number;
  /** Keep a record of each delivery. */
  record?: boolean;
}

/** `"start"`, `"now"`, an offset or an RFC 3339 time. */
export type GroupPlace = string;

/** `PUT /{group}`, and the frame `groups.join`: creates the group, or changes the settings named. `null` resets one. */
export type JoinRequest = { [Name in keyof GroupSettings]?: GroupSettings[Name] | null } & {
  /** Where a new group starts. The default is `"start"`. */
  from?: GroupPlace;
  /**
   * When this join adds types to the group, deliver the events of those types that it had passed over. Otherwise they
   * are counted in `missed`.
   */
  bootstrap?: boolean;
};

/** `GET /{group}`; also the answer to `PUT`, and to `POST /{group}/pause`, `/resume` and `/seek` with `{to}`. */
export interface GroupInfo {
  name: string;
  settings: GroupSettings;
  paused: boolean;
  /** Events that are neither acked nor dead letters, those in flight included. */
  lag: number;
  /** Milliseconds since the oldest of those was appended; 0 if there is none. */
  oldestPendingAge: number;
  inFlight: number;
  /** Events that have failed and will be tried again. */
  retrying: number;
  /** Those in quarantine included. */
  deadLetters: number;
  quarantined: number;
  /** Totals since the group was created. `missed` counts events that retention took before they were handled. */
  acked: number;
  retries: number;
  missed: number;
}

/** `GET` on the groups themselves, and the call `groups.list`. `DELETE /{group}` answers 204. */
export interface GroupList {
  groups: GroupInfo[];
}

/** `POST /{group}/pull`, and the frame `groups.pull`. */
export interface PullRequest {
  /** Names the caller in dead letters and records. */
  member?: string;
  /** A pull that is sent again with the same id gets the same deliveries, while their lease lasts. */
  id?: string;
  /** This id has not been sent before, so a partitioned topic need not look for its deliveries. */
  fresh?: boolean;
  /** The default is 1. */
  max?: number;
  /** Events of one key that may come together, to be handled in order. The default is 1. */
  perKey?: number;
  /** How long to hold the request if there is nothing to deliver. */
  wait?: Duration;
  /** On a socket: if the wait ends with nothing, send a `groups.ready` frame when there may be more. */
  park?: boolean;
}

export interface Delivery<Event = CloudEvent> {
  /** Names this one delivery in an ack. */
  lease: string;
  offset: Offset;
  /** From 1. */
  attempt: number;
  /** Milliseconds, if the event's type has a timeout of its own. */
  timeout?: number;
  event: Event;
}

export interface PullResult<Event = CloudEvent> {
  deliveries: Delivery<Event>[];
  /** Milliseconds until the leases run out, unless they are extended. */
  expiresIn: number;
  /** Milliseconds that a handler may take. */
  timeout: number;
  /** Retention took this many events before the group had handled them. It has carried on after `resume`. */
  gap?: { missed: number; resume: Offset };
  /** With no deliveries: milliseconds until there may be some, even if nothing else happens. */
  retryAfter?: number;
  /** The `groups.ready` frame that `park` asked for will come. */
  parked?: true;
}

/**
 * `"fail"` backs off by policy, and `"retry"` waits `delay`; both use up an attempt. `"reject"` makes a dead letter.
 * `"release"` gives the event back untried. `"extend"` renews its lease.
 */
export type AckOutcome = "ack" | "fail" | "retry" | "reject" | "release" | "extend";

/** An error's text is cut to this length. */
export const MAX_ERROR_CHARS = 1000;

export interface Ack {
  lease: string;
  /** The default is `"ack"`. */
  outcome?: AckOutcome;
  error?: string;
  delay?: Duration;
  /** Milliseconds that the handler took. */
  duration?: number;
  /** In a frame: how many of its lines, taken in turn, commit with this ack. The route takes `publish: [events]`. */
  lines?: number;
}

/** `POST /{group}/ack`, and the frame `groups.ack`. */
export interface AckRequest {
  acks: Ack[];
}

export interface AckResult {
  /** Leases that had run out or were settled already. Nothing was done for them. */
  lost: string[];
  /** Acks whose events the topic refused. Each counts as a failure, with that error. */
  refused?: { lease: string; error: string }[];
}

/** The frames that a member sends. `groups.leave` calls off the pull with that id, and gives back what it was handed. */
export type GroupFrame = { group: string } & (
  | ({ op: "groups.join" } & JoinRequest)
  | ({ op: "groups.pull" } & PullRequest)
  | ({ op: "groups.ack" } & AckRequest)
  | { op: "groups.leave"; id: string }
);

/** From the server, to a socket with a parked pull. With `group`, it is for the members of that group alone. */
export const GROUPS_READY = "groups.ready";

export type DeadLetterReason = "exhausted" | "rejected" | "quarantined";

/** An event that a group has given up on. */
export interface GroupDeadLetter<Event = CloudEvent> {
  id: string;
  offset: Offset;
  reason: DeadLetterReason;
  /** The last one. */
  error: string;
  attempts: number;
  /** RFC 3339 times. */
  firstFailure: string;
  lastFailure: string;
  /** Who had it last. */
  member: string;
  event: Event;
}

/** Filters that dead letters and delivery records share. All that are given must match. */
export interface HistoryFilter {
  /** A type or a pattern. */
  type?: string;
  /** Text in the error; ASCII letters match in either case. */
  error?: string;
  /** RFC 3339 times: from `since`, and before `until`. For a dead letter, of its last failure. */
  since?: string;
  until?: string;
  member?: string;
}

export interface Paging {
  /** The `next` of the page before. */
  after?: string;
  /** The default is 100. */
  limit?: number;
}

export interface DeadLetterFilter extends HistoryFilter {
  reason?: DeadLetterReason;
}

/** `GET /{group}/dead-letters`, with a `DeadLetterFilter` and `Paging` as its query. In the order of the log. */
export interface DeadLetterPage<Event = CloudEvent> {
  deadLetters: GroupDeadLetter<Event>[];
  /** All that match, on any page. */
  total: number;
  next?: string;
}

/** `GET /{group}/dead-letters/errors`, with a `DeadLetterFilter` as its query. The most frequent come first. */
export interface ErrorCounts {
  errors: { error: string; count: number }[];
}

/** `POST /{group}/dead-letters/replay` and `/discard`. It needs `ids`, a filter or `all`. */
export interface DeadLetterSelection extends DeadLetterFilter {
  ids?: string[];
  all?: boolean;
  after?: string;
}

/** With `next`, more match than one request takes: send it again with that as `after`. */
export interface SelectionResult {
  count: number;
  next?: string;
}

export type DeliveryStatus = "acked" | "failed" | "expired" | DeadLetterReason;

export interface DeliveryRecord {
  offset: Offset;
  eventId: string;
  type: string;
  status: DeliveryStatus;
  attempt: number;
  member: string;
  /** When it ended, as an RFC 3339 time. */
  time: string;
  /** Milliseconds. */
  duration: number;
  error?: string;
  traceId?: string;
}

export interface DeliveryFilter extends HistoryFilter {
  status?: DeliveryStatus;
  eventId?: string;
  traceId?: string;
}

/** `GET /{group}/deliveries`, with a `DeliveryFilter` and `Paging` as its query. The newest come first. */
export interface DeliveryPage {
  deliveries: DeliveryRecord[];
  total: number;
  next?: string;
}

/** The query of `DELETE /{group}/deliveries`. */
export interface PruneRequest {
  /** An RFC 3339 time. The default is a day ago; a later one needs `force`. */
  before?: string;
  force?: boolean;
}

/** With `more`, send it again. */
export interface PruneResult {
  count: number;
  more?: true;
}
