import { matchesAny } from "../../src/events/pattern.ts";
import { milliseconds } from "../../src/protocol/duration.ts";
import { MESSAGE_TYPE } from "../../src/protocol/envelope.ts";
import type { Delivery, PullResult } from "../../src/protocol/groups.ts";
import { PAGE_BYTES, SCAN_BYTES } from "../../src/protocol/limits.ts";
import { randomId } from "../../src/protocol/names.ts";
import { mayHaveKey, parseEvent } from "../log/message.ts";
import type { Group } from "./group.ts";
import { STUCK_MS } from "./held.ts";
import { SCAN_EVENTS, WINDOW_EVENTS } from "./limits.ts";
import { DEFAULTS } from "./settings.ts";
import { quarantineLimit } from "./settle.ts";
import { attemptOf, byPosition, type Item, type Lease, laneKey } from "./window.ts";

/** A checked `PullRequest`. */
export interface Wanted {
  /** Empty for a caller that gave no name. */
  member: string;
  id: string | undefined;
  max: number;
  perKey: number;
}

/** Fills one lease: from the window, then from what is due, then from the log. Its work is bounded. */
class Filling {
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
    const { window, held, standing, core } = this.#group;
    if (this.#room > 0) for (const item of window.ready(this.#perKey)) this.#offer(item);
    while (this.#goesOn(2 * WINDOW_EVENTS, now)) {
      const items = held.load(now);
      if (!items) break;
      // A row costs several queries, where an event in the log costs none.
      this.#looked += items.length + 10;
      for (const item of items) this.#offer(item);
    }
    if (this.#room === 0) return;
    const { types, record } = standing.settings;
    let scanned = 0;
    for (const { position, text } of core.log.entries(standing.read)) {
      if (scanned >= SCAN_BYTES) this.#looked = SCAN_EVENTS;
      if (!this.#goesOn(WINDOW_EVENTS, now)) return;
      this.#looked++;
      scanned += text.length;
      standing.read = position;
      const event = types || record || mayHaveKey(text) ? parseEvent(text) : undefined;
      const type = event?.type ?? MESSAGE_TYPE;
      if (types && !matchesAny(types, type)) continue;
      const item = window.add(laneKey(event?.partitionkey, position), position, held.barrierOf);
      item.type = event?.type;
      this.#offer(item, text);
    }
    standing.read = core.log.tail;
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
    const { lane } = first;
    if (this.#room === 0 || lane.items[lane.leased] !== first || lane.leased >= this.#perKey) return;
    if (lane.leased > 0 && lane.items[0]?.lease !== this.#lease) return;
    for (let item: Item | undefined = first; item && item.position < lane.barrier; item = lane.items[lane.leased]) {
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
    offset: group.core.offsetAt(item.position),
    attempt: attemptOf(item),
    timeout: timeout === undefined ? timeout : milliseconds(timeout),
    event,
  };
}

/** The leased event that a token names, while that lease holds. */
export function itemOf({ window }: Group, token: string): Item | undefined {
  const dot = token.indexOf(".");
  const item = window.items.get(Number(token.slice(dot + 1)));
  return item?.lease?.id === token.slice(0, dot) ? item : undefined;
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

/** Leases what can go now, without waiting. */
export function pull(group: Group, { member, id, max, perKey }: Wanted, now: number): PullResult<string> {
  const { standing, window, core } = group;
  const { lease: leaseTime = DEFAULTS.lease, timeout = DEFAULTS.timeout } = standing.settings;
  const earlier =
    id === undefined ? id : window.leases.values().find((lease) => lease.pull === id && lease.member === member);
  const span = earlier?.span ?? milliseconds(leaseTime);
  const result: PullResult<string> = { deliveries: [], expiresIn: span, timeout: milliseconds(timeout) };
  let texts = new Map<Item, string>();
  if (earlier) {
    window.renew(earlier, now);
    for (const item of [...earlier.items]) {
      const text = group.textOf(item);
      if (text === undefined) group.lose(item);
      else texts.set(item, text);
    }
  } else if (!standing.paused) {
    const bucket = group.bucket(now);
    const terms = { id: randomId().slice(-12), pull: id, member, since: now, span, deadline: now + span };
    const room = Math.min(max, bucket?.available(now) ?? max);
    const filling = new Filling(group, { ...terms, items: new Set() }, room, perKey);
    filling.fill(now);
    texts = filling.texts;
    if (texts.size === 0) {
      const wait = filling.isUnfinished ? 0 : nextChance(group, now) - now;
      if (wait < Infinity) result.retryAfter = wait;
    } else if (bucket) {
      bucket.take(now, texts.size);
      standing.refilledAt = now + bucket.wait(now, Infinity);
    }
  }
  result.deliveries = [...texts.keys()]
    .sort(byPosition)
    .map((item) => toDelivery(group, item, texts.get(item) as string));
  if (standing.unreported > 0) result.gap = { missed: standing.unreported, resume: core.offsetAt(core.log.floor) };
  standing.unreported = 0;
  return result;
}
