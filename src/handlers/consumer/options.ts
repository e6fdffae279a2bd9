import { timestamp } from "../../protocol/draft.ts";
import { type Duration, milliseconds } from "../../protocol/duration.ts";
import { TidelogError } from "../../protocol/errors.ts";
import type { GroupSettings, JoinRequest } from "../../protocol/groups.ts";
import { MAX_FRAME_EVENTS } from "../../protocol/limits.ts";
import { checkName, randomId } from "../../protocol/names.ts";
import type { Offset } from "../../protocol/offset.ts";
import { checkCount } from "../options.ts";
import { checkRetryPolicy } from "../retry-policy.ts";

/** Where a group starts, or seeks to: after an offset, or at a time. */
export type GroupStart = "start" | "now" | Offset | Date;

/** What a consumer says of itself, and of its group. The group's settings hold for all of its members. */
export interface MemberOptions extends Omit<GroupSettings, "types"> {
  group: string;
  /** Where the group starts, if it is new. The default is `"start"`. */
  from?: GroupStart;
  /**
   * When this join adds types to the group, deliver the events of those types that it had passed over. Otherwise they
   * are counted in `missed`.
   */
  bootstrap?: boolean;
  /** Handler calls that this member runs at once. The default is 1. */
  concurrency?: number;
  /**
   * Events of one key that this member may take before the first is acked. They still run in order, but after a
   * crash all that were not acked run again. The default is 1.
   */
  perKey?: number;
  /** Its name in dead letters and delivery records. The default is random. */
  member?: string;
}

export interface Batching {
  /** The most events in a batch, up to 1,000. */
  maxCount: number;
  /** How long the first may wait for the batch to fill. By default it goes with what there is. */
  maxWait?: Duration;
}

/** A member's checked options. */
export interface Plan {
  group: string;
  member: string;
  concurrency: number;
  perKey: number;
  size: number;
  waitMs: number;
  join: JoinRequest;
}

export function toPlace(start: GroupStart, name: string): string {
  return typeof start === "string" ? start : timestamp(start, name);
}

function atMostAFrame(value: unknown, name: string): number {
  if (checkCount(value, name) <= MAX_FRAME_EVENTS) return value as number;
  throw new TidelogError("invalid_argument", `${name} may be ${MAX_FRAME_EVENTS} at most, not ${value}`);
}

/** The settings as JSON can carry them. The topic checks the rest. */
export function toJoinRequest(
  options: Omit<MemberOptions, "group"> & { types?: string | readonly string[] },
): JoinRequest {
  const { from, bootstrap, types, retry, timeout, lease, rateLimit, quarantineAfter, record } = options;
  for (const [name, value] of Object.entries({ timeout, lease })) {
    if (value == null || milliseconds(value, name) < Infinity) continue;
    throw new TidelogError("invalid_argument", `${name} must be finite`);
  }
  const isEndless = retry && checkRetryPolicy(retry).attempts === Infinity;
  const request = {
    from: from === undefined ? from : toPlace(from, "from"),
    bootstrap,
    types: typeof types === "string" ? [types] : types,
    retry: isEndless ? { ...retry, attempts: "Infinity" } : retry,
    timeout,
    lease,
    rateLimit,
    quarantineAfter,
    record,
  };
  return JSON.parse(JSON.stringify(request));
}

export function toPlan(options: MemberOptions & { types?: string | readonly string[] }, batch?: Batching): Plan {
  return {
    group: checkName(options?.group, "group"),
    member: checkName(options.member ?? `member-${randomId().slice(-6)}`, "member"),
    concurrency: atMostAFrame(options.concurrency ?? 1, "concurrency"),
    perKey: atMostAFrame(options.perKey ?? 1, "perKey"),
    size: batch ? atMostAFrame(batch.maxCount, "batch.maxCount") : 1,
    waitMs: milliseconds(batch?.maxWait ?? 0, "batch.maxWait"),
    join: toJoinRequest(options),
  };
}
