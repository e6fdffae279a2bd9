// The ways in which a delivery ends.

import { backoffDelay } from "../../../src/handlers/retry-policy.ts";
import type { DeadLetterReason } from "../../../src/protocol/groups.ts";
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
  /** Milliseconds from the first failure to the last attempt, however many attempts the policy has left. */
  retryFor?: number;
}

export function quarantineLimit(group: Group, item: Item): number {
  return group.handlingOf(item).quarantineAfter ?? group.state.settings.quarantineAfter ?? DEFAULTS.quarantineAfter;
}

/** Stores how a leased event has fared, with a copy of it that retention cannot take. False if that is too late. */
function keep(group: Group, item: Item, tries: Tries, error: string, now: number, reason?: DeadLetterReason): boolean {
  const { topic, state, id } = group;
  const { position, queue, lease } = item;
  const fared = [reason ?? null, tries.failures, tries.expiries, now, lease?.member, error];
  if (item.tries) {
    const columns = "reason = ?, failures = ?, expiries = ?, time = ?, member = ?, error = ?";
    topic.sql.exec(`UPDATE group_failures SET ${columns} WHERE grp = ? AND position = ?`, ...fared, id, position);
  } else {
    const text = group.textOf(item);
    if (text === undefined) {
      group.lose(item);
      return false;
    }
    topic.sql.exec(
      `INSERT INTO group_failures (reason, failures, expiries, time, member, error, grp, position, key, first, type, event)
      VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
      ...[...fared, id, position, queue.key, now, group.typeOf(item, text), text],
    );
    state.retrying++;
  }
  item.tries = tries;
  topic.count(reason ? "dead_letters" : "retries", 1);
  if (!reason) {
    state.retries++;
    return true;
  }
  state.retrying--;
  state.deadLetters++;
  if (reason === "quarantined") state.quarantined++;
  group.remove(item);
  return false;
}

export function succeed(group: Group, item: Item, duration: number, now: number): void {
  record(group, item, "acked", now, duration);
  if (item.tries) {
    group.topic.sql.exec("DELETE FROM group_failures WHERE grp = ? AND position = ?", group.id, item.position);
    group.state.retrying--;
  }
  group.state.acked++;
  group.remove(item);
}

/** Gives an event back untried, and those of its key that were to follow it. */
export function giveBack(group: Group, { queue, position }: Item): void {
  for (const other of queue.items) if (other.lease && other.position >= position) group.release(other);
}

/** When the event began to fail. After a replay it begins again. */
function failingSince({ topic: { sql }, id }: Group, { position, tries }: Item, now: number): number {
  const row = "WHERE grp = ? AND position = ?";
  if (tries?.failures)
    return sql.exec<{ first: number }>(`SELECT first FROM group_failures ${row}`, id, position).one().first;
  if (tries) sql.exec(`UPDATE group_failures SET first = ? ${row}`, now, id, position);
  return now;
}

export function fail(group: Group, item: Item, failure: Failure, now: number): void {
  const { error, duration, delay, isFinal, retryFor = Infinity } = failure;
  const timeLeft = retryFor < Infinity ? failingSince(group, item, now) + retryFor - now : Infinity;
  const policy = { attempts: DEFAULTS.attempts, ...group.state.settings.retry, ...group.handlingOf(item).retry };
  const tries = { failures: (item.tries?.failures ?? 0) + 1, expiries: item.tries?.expiries ?? 0 };
  const isExhausted = tries.failures >= Number(policy.attempts) || timeLeft <= 0;
  const reason = isFinal ? "rejected" : isExhausted ? "exhausted" : undefined;
  record(group, item, reason ?? "failed", now, duration, error);
  if (!keep(group, item, tries, error, now, reason)) return;
  const wait = Math.min(delay ?? backoffDelay(policy, tries.failures), timeLeft, MAX_RETRY_DELAY_MS);
  group.held.add(item.queue.key, [item.position], Math.ceil(now + wait));
  giveBack(group, item);
  group.remove(item);
}

/** Ends a lease whose member is taken for dead. Its events can go to another at once, and use up no attempt. */
export function abandon(group: Group, lease: Lease, now: number): void {
  const error = "The lease ran out: the member died, or lost its link, while it held the event";
  const { items, ...terms } = lease;
  for (const item of [...items]) {
    const tries = { failures: item.tries?.failures ?? 0, expiries: (item.tries?.expiries ?? 0) + 1 };
    const reason = tries.expiries >= quarantineLimit(group, item) ? "quarantined" : undefined;
    record(group, item, reason ?? "expired", now, Math.min(now, lease.deadline) - lease.since, error);
    if (!keep(group, item, tries, error, now, reason)) continue;
    group.release(item);
    item.expired = terms;
  }
}

export function expire(group: Group, now: number): void {
  for (const lease of group.window.leases.values()) if (lease.deadline <= now) abandon(group, lease, now);
}
