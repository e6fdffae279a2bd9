// The ways in which a delivery ends.

import { backoffDelay } from "../../src/handlers/retry-policy.ts";
import type { DeadLetterReason } from "../../src/protocol/groups.ts";
import type { Group } from "./group.ts";
import { MAX_RETRY_DELAY_MS } from "./limits.ts";
import { record } from "./records.ts";
import { DEFAULTS } from "./settings.ts";
import type { Item, Lease, Tries } from "./window.ts";

export interface Failure {
  error: string;
  duration: number;
  /** Milliseconds until the retry, in place of the policy's. */
  delay?: number;
  isFinal?: boolean;
}

export function quarantineLimit(group: Group, item: Item): number {
  return group.handlingOf(item).quarantineAfter ?? group.standing.settings.quarantineAfter ?? DEFAULTS.quarantineAfter;
}

/** Stores how a leased event has fared, with a copy of it that retention cannot take. False if that is too late. */
function keep(group: Group, item: Item, tries: Tries, error: string, now: number, reason?: DeadLetterReason): boolean {
  const { core, standing, id } = group;
  const { position, lane, lease } = item;
  const fared = [reason ?? null, tries.failures, tries.expiries, now, lease?.member, error];
  if (item.tries) {
    const columns = "reason = ?, failures = ?, expiries = ?, time = ?, member = ?, error = ?";
    core.sql.exec(`UPDATE group_failures SET ${columns} WHERE grp = ? AND position = ?`, ...fared, id, position);
  } else {
    const text = group.textOf(item);
    if (text === undefined) {
      group.lose(item);
      return false;
    }
    core.sql.exec(
      `INSERT INTO group_failures (reason, failures, expiries, time, member, error, grp, position, key, first, type, event)
      VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      ...[...fared, id, position, lane.key, now, group.typeOf(item, text), text],
    );
    standing.retrying++;
  }
  item.tries = tries;
  core.count(reason ? "dead_letters" : "retries", 1);
  if (!reason) {
    standing.retries++;
    return true;
  }
  standing.retrying--;
  standing.deadLetters++;
  if (reason === "quarantined") standing.quarantined++;
  group.remove(item);
  return false;
}

export function succeed(group: Group, item: Item, duration: number, now: number): void {
  record(group, item, "acked", now, duration);
  if (item.tries) {
    group.core.sql.exec("DELETE FROM group_failures WHERE grp = ? AND position = ?", group.id, item.position);
    group.standing.retrying--;
  }
  group.standing.acked++;
  group.remove(item);
}

/** Gives an event back untried, and those of its key that were to follow it. */
export function giveBack(group: Group, { lane, position }: Item): void {
  for (const other of lane.items) if (other.lease && other.position >= position) group.release(other);
}

export function fail(group: Group, item: Item, { error, duration, delay, isFinal }: Failure, now: number): void {
  const policy = { attempts: DEFAULTS.attempts, ...group.standing.settings.retry, ...group.handlingOf(item).retry };
  const tries = { failures: (item.tries?.failures ?? 0) + 1, expiries: item.tries?.expiries ?? 0 };
  const reason = isFinal ? "rejected" : tries.failures >= Number(policy.attempts) ? "exhausted" : undefined;
  record(group, item, reason ?? "failed", now, duration, error);
  if (!keep(group, item, tries, error, now, reason)) return;
  const wait = Math.min(delay ?? backoffDelay(policy, tries.failures), MAX_RETRY_DELAY_MS);
  group.held.add(item.lane.key, [item.position], Math.ceil(now + wait));
  giveBack(group, item);
  group.remove(item);
}

/** Ends a lease whose member is taken for dead. Its events can go to another at once, and use up no attempt. */
export function abandon(group: Group, lease: Lease, now: number): void {
  const error = "The lease ran out: the member died, or lost its link, while it held the event";
  for (const item of [...lease.items]) {
    const tries = { failures: item.tries?.failures ?? 0, expiries: (item.tries?.expiries ?? 0) + 1 };
    const reason = tries.expiries >= quarantineLimit(group, item) ? "quarantined" : undefined;
    record(group, item, reason ?? "expired", now, Math.min(now, lease.deadline) - lease.since, error);
    if (keep(group, item, tries, error, now, reason)) group.release(item);
  }
}

export function expire(group: Group, now: number): void {
  for (const lease of group.window.leases.values()) if (lease.deadline <= now) abandon(group, lease, now);
}
