import { sleep } from "../../../src/handlers/sleep.ts";
import { LONG_POLL_LINGER_MS, LONG_POLL_SOCKET_MS } from "../../../src/protocol/limits.ts";
import type { Offset } from "../../../src/protocol/offset.ts";
import { Wait } from "../../kernel/index.ts";
import type { TopicRequest } from "../endpoint.ts";
import { Follower, type LiveRead, type ReadResult } from "./follower.ts";

export interface Poll<Result extends ReadResult, Facts> extends LiveRead<Result, Facts> {
  after: Offset | undefined;
  isNews(result: Result): boolean;
}

/** A follower, and when it is given up. Past that it may have died with its request, and without a word. */
interface Held<Facts> {
  follower: Follower<Facts>;
  until: number;
}

/** The followers of this isolate that outlast the poll which opened them, oldest first. */
const shared = new Map<string, Held<unknown>>();

/** Under an older compatibility date, one request cannot wake another. */
const CAN_SHARE = (globalThis as { Cloudflare?: { compatibilityFlags?: Record<string, boolean> } }).Cloudflare
  ?.compatibilityFlags?.handle_cross_request_promise_resolution;

/** Each subject has its own, so that the topic can cut off one without the others. */
function keyOf({ topic }: TopicRequest, wants: string): string {
  return JSON.stringify([topic.name, topic.caller.subject, wants]);
}

function isGone({ follower, until }: Held<unknown>): boolean {
  return follower.isOver || Date.now() >= until;
}

function findShared<Facts>(request: TopicRequest, wants: string): Held<Facts> | undefined {
  const { caller } = request.topic;
  const held = caller.isTrusted ? undefined : shared.get(keyOf(request, wants));
  if (!held || isGone(held)) return undefined;
  // A token that is no older than the socket's own cannot have been revoked without it.
  return (caller.issuedAt ?? 0) >= (held.follower.caller.issuedAt ?? 0) ? (held as Held<Facts>) : undefined;
}

async function closeWhenUnused(key: string, held: Held<unknown>): Promise<void> {
  const left = (): number =>
    Math.min(held.until, (held.follower.unusedSince ?? Date.now()) + LONG_POLL_LINGER_MS) - Date.now();
  while (!held.follower.isOver && left() > 0) await sleep(left());
  held.follower.close();
  if (shared.get(key) === held) shared.delete(key);
}

/** Opens a follower that this subject's next polls will find, if the request can keep one alive. */
function openShared<Facts>(request: TopicRequest, wants: Poll<ReadResult, Facts>["wants"]): Held<Facts> | undefined {
  const { topic } = request;
  if (!CAN_SHARE || !request.canOutlast || topic.caller.isTrusted) return undefined;
  const key = keyOf(request, wants);
  const until = Math.min(Date.now() + LONG_POLL_SOCKET_MS, topic.caller.expiresAt ?? Infinity);
  const held = { follower: new Follower<Facts>(topic, wants), until };
  for (const [other, oldest] of shared) {
    if (!isGone(oldest)) break;
    shared.delete(other);
  }
  shared.delete(key);
  shared.set(key, held);
  request.waitUntil(closeWhenUnused(key, held));
  return held;
}

/** A read restarts a TTL, and so does a write. One that is less than a tenth of the TTL ago does for both. */
function owesTouch({ ttl, lastPageAt }: Follower<unknown>): boolean {
  return ttl !== undefined && Date.now() - lastPageAt >= ttl * 100;
}

/** Reads until there is news or the wait is over, and returns the last read. */
export async function longPoll<Result extends ReadResult, Facts>(
  request: TopicRequest,
  waitMs: number,
  poll: Poll<Result, Facts>,
): Promise<Result> {
  const { topic } = request;
  const wait = new Wait(topic.caller, waitMs);
  if (waitMs === 0) return poll.read(poll.after);
  const share = (): Held<Facts> | undefined => findShared(request, poll.wants) ?? openShared(request, poll.wants);
  let own: Follower<Facts> | undefined;
  let stop: (() => void) | undefined;
  try {
    let held = findShared<Facts>(request, poll.wants);
    let seen = held?.follower.changes;
    stop = held?.follower.watch(wait);
    let result = await (held && !owesTouch(held.follower)
      ? held.follower.read(poll, poll.after)
      : poll.read(poll.after));
    // On a busy topic no poll ever has to wait, and the next should still find its pages here.
    if (!held && poll.pushed && poll.isNews(result) && result.upToDate && !result.closed) {
      share()?.follower.learn(poll, result);
    }
    while (!poll.isNews(result) && !wait.isOver) {
      if (!held || isGone(held)) {
        stop?.();
        held = share();
        if (!held) {
          own = new Follower(topic, poll.wants);
          held = { follower: own, until: Infinity };
        }
        stop = held.follower.watch(wait);
        held.follower.learn(poll, result);
        seen = 0;
      }
      const { follower, until } = held;
      if (follower.changes === seen || follower.isOver) await wait.next(until - Date.now());
      if (follower.failure) throw follower.failure;
      if (wait.isOver || isGone(held) || follower.changes === seen) continue;
      seen = follower.changes;
      result = await follower.read(poll, result.next);
    }
    return result;
  } finally {
    stop?.();
    own?.close();
  }
}
