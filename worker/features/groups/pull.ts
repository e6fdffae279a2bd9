import { milliseconds } from "../../../src/protocol/duration.ts";
import { type CloudEvent, MESSAGE_TYPE } from "../../../src/protocol/envelope.ts";
import type { Delivery, PullRequest, PullResult } from "../../../src/protocol/groups.ts";
import { PAGE_BYTES, SCAN_BYTES } from "../../../src/protocol/limits.ts";
import { randomId } from "../../../src/protocol/names.ts";
import { bucketOf, type Entry, mayHaveKey, parseEvent, TypeFilter } from "../../kernel/index.ts";
import type { Group } from "./group.ts";
import { STUCK_MS } from "./held.ts";
import { SCAN_EVENTS, WINDOW_EVENTS } from "./limits.ts";
import { DEFAULTS } from "./settings.ts";
import { quarantineLimit } from "./settle.ts";
import { restOf } from "./state.ts";
import { review } from "./type-history.ts";
import { attemptOf, byPosition, type Item, type Lease, type LeaseTerms, queueKey } from "./window.ts";

/** Whose pull it is. `member` is empty for a caller that gave no name. */
export type PullOwner = Pick<LeaseTerms, "pull" | "member" | "subject">;

/** Fills one lease: from the window, then from what is due, then from the log. Its work is bounded. */
class LeaseBuilder {
  readonly texts = new Map<Item, string>();
  /** It stopped at its bound, with more to look through. */
  isUnfinished = false;
  readonly #group: Group;
  readonly #lease: Lease;
  readonly #perKey: number;
  readonly #isBusy: boolean;
  #room: number;
  #chars = 0;
  #looked = 0;

  constructor(group: Group, lease: Lease, room: number, perKey: number) {
    const own = group.window.leasesOf(lease.member);
    this.#group = group;
    this.#lease = lease;
    this.#perKey = perKey;
    this.#isBusy = own.length > 0;
    this.#room = own.some(({ alone }) => alone) ? 0 : room;
  }

  fill(now: number): void {
    const { window, state, topic } = this.#group;
    if (this.#room > 0) for (const item of window.ready(this.#perKey)) this.#offer(item);
    this.#loadHeld(now);
    let hasRoom = true;
    const isReviewed = review(state, topic.log, (entry, event) => {
      hasRoom = this.#goesOn(WINDOW_EVENTS, now);
      // A seek brings back what had failed whatever its type, so the group may have this event already.
      if (hasRoom && !this.#group.has(entry.position)) this.#enter(entry, event);
      return hasRoom;
    });
    // History that is to be delivered goes first, which keeps each key's events in order.
    if (this.#room > 0 && (isReviewed || !state.history?.bootstrap)) this.#scan(now);
    this.isUnfinished ||= !isReviewed && hasRoom;
  }

  #loadHeld(now: number): void {
    while (this.#goesOn(2 * WINDOW_EVENTS, now)) {
      const items = this.#group.held.load(now);
      if (!items) break;
      // A row costs several queries, where an event in the log costs none.
      this.#looked += items.length + 10;
      for (const item of items) this.#offer(item);
    }
  }

  #scan(now: number): void {
    const { state, topic } = this.#group;
    const { types, record } = state.settings;
    const filter = new TypeFilter(types);
    let scanned = 0;
    for (const entry of topic.log.entries(state.read)) {
      const { position, text } = entry;
      const event = types || record || mayHaveKey(text) ? parseEvent(text) : undefined;
      const isWanted = filter.matches(event?.type ?? MESSAGE_TYPE);
      if (scanned >= SCAN_BYTES || isWanted === undefined) this.#looked = SCAN_EVENTS;
      if (!this.#goesOn(WINDOW_EVENTS, now)) return;
      this.#looked++;
      scanned += text.length;
      if (!this.#reach(position, now) && isWanted) this.#enter(entry, event);
    }
    this.#reach(topic.log.tail, now);
  }

  /** Moves the cursor. Returns whether the event there comes from the group's own copy. */
  #reach(position: number, now: number): boolean {
    const { state } = this.#group;
    state.read = position;
    if ((state.nextCopy ?? Infinity) > position) return false;
    const copies = this.#group.holdCopies(position);
    this.#loadHeld(now);
    return copies.includes(position);
  }

  #enter({ position, text }: Entry, event: CloudEvent | undefined): void {
    const { window, held } = this.#group;
    const item = window.add(queueKey(event?.partitionkey, position), position, held.barrierOf);
    item.type = event?.type;
    this.#offer(item, text);
  }

  #goesOn(windowSize: number, now: number): boolean {
    const { window, held } = this.#group;
    if (this.#room === 0) return false;
    // A member that has something to get on with is not kept waiting for more.
    this.isUnfinished = this.#looked >= (this.texts.size > 0 ? WINDOW_EVENTS : SCAN_EVENTS);
    if (this.isUnfinished) return false;
    if (window.items.size >= windowSize) {
      this.#looked += WINDOW_EVENTS / 8;
      held.spill(now);
    }
    return window.items.size < windowSize;
  }

  /** Takes the event if it is its key's turn. If it is gone from the log, the turn passes to the key's next. */
  #offer(first: Item, known?: string): void {
    const group = this.#group;
    const { queue } = first;
    if (this.#room === 0 || queue.items[queue.leased] !== first || queue.leased >= this.#perKey) return;
    if (queue.leased > 0 && queue.items[0]?.lease !== this.#lease) return;
    for (let item: Item | undefined = first; item && item.position < queue.barrier; item = queue.items[queue.leased]) {
      const text = known ?? group.textOf(item);
      if (text !== undefined) {
        this.#take(item, text);
        return;
      }
      group.lose(item);
    }
  }

  #take(item: Item, text: string): void {
    // An event's last chance before quarantine is on its own, so that it is not blamed for its neighbours.
    const expiries = item.tries?.expiries ?? 0;
    if (expiries > 0 && expiries + 1 >= quarantineLimit(this.#group, item)) {
      this.#room = 0;
      if (this.#isBusy || this.texts.size > 0) return;
      this.#lease.alone = true;
    }
    this.#group.window.lease(item, this.#lease);
    this.texts.set(item, text);
    this.#chars += text.length;
    this.#room = this.#chars >= PAGE_BYTES ? 0 : Math.max(0, this.#room - 1);
  }
}

function toDelivery(group: Group, item: Item, event: string): Delivery<string> {
  const { timeout } = group.handlingOf(item, event);
  return {
    lease: `${item.lease?.id}.${item.position}`,
    offset: group.topic.offsetAt(item.position),
    attempt: attemptOf(item),
    timeout: timeout === undefined ? timeout : milliseconds(timeout),
    event,
  };
}

/** A retry was meant to wait, and so is left out. */
function countDelay({ topic }: Group, { position, tries }: Item, now: number): void {
  if (tries) return;
  const delay = Math.max(0, now - (topic.log.timeAfter(position - 1) ?? now));
  topic.count("delay_ms", delay);
  topic.count("delay_bucket", 1, bucketOf(delay));
}

/** When time alone may bring something to deliver. */
function nextChance(group: Group, now: number): number {
  const { held, window } = group;
  const times = [held.dueAfter(now), now + (group.bucket(now)?.wait(now) || Infinity)];
  for (const { deadline, since } of window.leases.values()) {
    const stuckAt = since + STUCK_MS;
    times.push(window.items.size >= WINDOW_EVENTS && stuckAt > now ? Math.min(stuckAt, deadline) : deadline);
  }
  return Math.min(...times);
}

/** Leases what can go now, without waiting. A pull that is sent again gets its `earlier` lease instead. */
export function takeDeliveries(
  group: Group,
  owner: PullOwner,
  { max = 1, perKey = 1 }: PullRequest,
  now: number,
  earlier?: Lease,
): PullResult<string> {
  const { state, window, topic } = group;
  const { lease: leaseTime = DEFAULTS.lease, timeout = DEFAULTS.timeout } = state.settings;
  const span = earlier?.span ?? milliseconds(leaseTime);
  const result: PullResult<string> = { deliveries: [], expiresIn: span, timeout: milliseconds(timeout) };
  const rest = restOf(state, now);
  let texts = new Map<Item, string>();
  if (earlier) {
    window.renew(earlier, now);
    for (const item of [...earlier.items]) {
      const text = group.textOf(item);
      if (text === undefined) group.lose(item);
      else texts.set(item, text);
    }
  } else if (rest > 0) {
    if (rest < Infinity) result.retryAfter = rest;
  } else {
    const bucket = group.bucket(now);
    const terms = { id: randomId().slice(-12), ...owner, since: now, span, deadline: now + span };
    const room = Math.min(max, bucket?.available(now) ?? max);
    const builder = new LeaseBuilder(group, { ...terms, items: new Set() }, room, perKey);
    builder.fill(now);
    texts = builder.texts;
    if (texts.size === 0) {
      const wait = builder.isUnfinished ? 0 : nextChance(group, now) - now;
      if (wait < Infinity) result.retryAfter = wait;
    } else if (bucket) {
      bucket.take(now, texts.size);
      state.refilledAt = now + bucket.wait(now, Infinity);
    }
  }
  const items = [...texts.keys()].sort(byPosition);
  if (items[0] && !earlier) countDelay(group, items[0], now);
  result.deliveries = items.map((item) => toDelivery(group, item, texts.get(item) as string));
  if (state.unreported > 0) result.gap = { missed: state.unreported, resume: topic.offsetAt(topic.log.floor) };
  state.unreported = 0;
  return result;
}
