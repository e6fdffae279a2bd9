import type { GroupInfo, GroupSettings } from "../../../src/protocol/groups.ts";
import { sum } from "../../contract/index.ts";
import type { Log } from "../../kernel/index.ts";

/** A stretch of the log that the group read while it handled only these types. */
export interface Stretch {
  after: number;
  upTo: number;
  types: string[];
}

/** Which types a group has handled where, so that it can tell what it passed over when it gains one. */
export interface TypeHistory {
  /** Where it began to read with the types that it has now. */
  since: number;
  earlier: Stretch[];
  /** While those are being looked through for the types that it has gained: how far. */
  reviewed?: number;
  /** What is found there is delivered rather than counted. */
  bootstrap?: boolean;
}

/** What the figures need of a group's window and held events, so that they can be given without reading those. */
export interface OpenSummary {
  events: number;
  inFlight: number;
  oldest?: number;
  /** When the first lease runs out. */
  expiresAt?: number;
}

/** A group's cursor, settings and counts. It is stored as it is, so only add to it. */
export interface GroupState {
  settings: GroupSettings;
  paused: boolean;
  /** Each event up to here is settled, in the window or held. */
  read: number;
  held: number;
  retrying: number;
  deadLetters: number;
  quarantined: number;
  acked: number;
  retries: number;
  missed: number;
  /** The part of `missed` that no pull has been told of. */
  unreported: number;
  /** When the rate limit will allow a whole burst again. It is stored so that hibernation does not refill it. */
  refilledAt: number;
  /** Nothing is delivered before this time, because a webhook's receiver has asked for that. */
  restsUntil?: number;
  /** After a seek: the first event that waits as a copy for the cursor to reach it. */
  nextCopy?: number;
  history?: TypeHistory;
  open?: OpenSummary;
}

export function emptyState(): GroupState {
  const counts = { held: 0, retrying: 0, deadLetters: 0, quarantined: 0, acked: 0, retries: 0, missed: 0 };
  return { settings: {}, paused: false, read: 0, ...counts, unreported: 0, refilledAt: 0 };
}

/** A state that is small, and still gives the same lag. Its lists of types can be hundreds of kilobytes. */
export function withoutPatterns({ history, ...state }: GroupState): GroupState {
  const earlier = history?.earlier.map((stretch) => ({ ...stretch, types: [] })) ?? [];
  return { ...state, settings: {}, history: history && { ...history, earlier } };
}

/** How many events past `from`, and up to `to`, a bootstrap has yet to look through. */
export function unreviewed(log: Log, history: TypeHistory | undefined, from: number, to = Infinity): number {
  if (!history?.bootstrap) return 0;
  const start = Math.max(from, history.reviewed ?? Infinity);
  return sum(history.earlier, ({ after, upTo }) =>
    Math.max(0, log.distance(Math.max(after, start), Math.min(upTo, to))),
  );
}

/** Milliseconds until the group may deliver again. */
export function restOf({ paused, restsUntil = 0 }: GroupState, now: number): number {
  return paused ? Infinity : Math.max(0, restsUntil - now);
}

export function lagOf({ read, held, open, history }: GroupState, log: Log): number {
  return log.distance(Math.max(read, log.floor)) + (open?.events ?? 0) + held + unreviewed(log, history, log.floor);
}

export function infoOf(name: string, state: GroupState, log: Log): GroupInfo {
  const { settings, paused, read, open, retrying, deadLetters, quarantined, acked, retries } = state;
  const lag = lagOf(state, log);
  const oldest = lag > 0 ? log.timeAfter(Math.min(open?.oldest ?? Infinity, read + 1) - 1) : undefined;
  const oldestPendingAge = oldest === undefined ? 0 : Math.max(0, Date.now() - oldest);
  const missed = state.missed + Math.max(0, log.distance(read, log.floor));
  const counts = { inFlight: open?.inFlight ?? 0, retrying, deadLetters, quarantined, acked, retries, missed };
  return { name, settings, paused, lag, oldestPendingAge, ...counts };
}
