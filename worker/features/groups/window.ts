/** How an event has fared so far. It has one only while `group_failures` has a copy of it. */
export interface Tries {
  failures: number;
  expiries: number;
}

/** An event that the group has read and not yet settled. */
export interface Item {
  readonly position: number;
  readonly queue: KeyQueue;
  lease?: Lease;
  /** The lease that ran out, until the event is leased again. */
  expired?: LeaseTerms;
  tries?: Tries;
  /** Known once its text has been read. */
  type?: string;
}

/** The events of one key, in order. An event with no key has a queue to itself. */
export interface KeyQueue {
  readonly key: number;
  readonly items: Item[];
  /** How many are leased, all under one lease. */
  leased: number;
  /** The key's first position that waits outside the window. Nothing after it may go. */
  barrier: number;
}

export interface LeaseTerms {
  id: string;
  /** The id that the member gave its pull. */
  pull?: string;
  member: string;
  /** A hash of the token subject that pulled. */
  subject?: number;
  since: number;
  /** Milliseconds by which it is renewed. */
  span: number;
  deadline: number;
  /** It is for an event that may be what kills members, so its member gets nothing else. */
  alone?: true;
}

/** What one pull was handed. */
export interface Lease extends LeaseTerms {
  readonly items: Set<Item>;
}

export type StoredWindow = [
  queues: [key: number, barrier: number, ...positions: number[]][],
  leases: [terms: LeaseTerms, positions: Runs][],
  expired?: [terms: LeaseTerms, positions: number[]][],
  /** Events that have no key and no barrier, and so need no entry in `queues`. */
  keyless?: Runs,
];

/** Positions, where `-n` stands for the `n` that follow the one before it. */
type Runs = number[];

function addToRuns(runs: Runs, position: number): void {
  const last = runs.at(-1) ?? Number.NaN;
  if (last < 0 && (runs.at(-2) as number) - last + 1 === position) runs[runs.length - 1] = last - 1;
  else runs.push(last > 0 && last + 1 === position ? -1 : position);
}

function* positionsIn(runs: Runs): Generator<number> {
  for (const [at, each] of runs.entries()) {
    if (each > 0) yield each;
    for (let step = 1; step <= -each; step++) yield (runs[at - 1] as number) + step;
  }
}

export const attemptOf = ({ tries }: Item): number => 1 + (tries ? tries.failures + tries.expiries : 0);

export const byPosition = (a: Item, b: Item): number => a.position - b.position;

/** The number of a key's queue. It is stored, so it never changes. Keys that collide only take turns needlessly. */
export function queueKey(key: string | undefined, position: number): number {
  if (key == null) return -position;
  let high = 0x811c9dc5;
  let low = key.length;
  for (let at = 0; at < key.length; at++) {
    high = Math.imul(high ^ key.charCodeAt(at), 0x01000193);
    low = Math.imul(low ^ (low >>> 15) ^ key.charCodeAt(at), 0x5bd1e995);
  }
  return (high >>> 0) * 2 ** 20 + (low >>> 12);
}

/** The bounded part of a group that is in memory: positions, queues and leases, and no event's text. It does no I/O. */
export class Window {
  readonly items = new Map<number, Item>();
  readonly queues = new Map<number, KeyQueue>();
  readonly leases = new Map<string, Lease>();
  /** It differs from what is stored. */
  changed = false;

  constructor([queues, leases, expired = [], keyless = []]: StoredWindow = [[], []]) {
    for (const position of positionsIn(keyless)) this.add(queueKey(undefined, position), position, () => Infinity);
    for (const [key, barrier, ...positions] of queues) {
      for (const position of positions) this.add(key, position, () => barrier || Infinity);
    }
    for (const [terms, positions] of leases) {
      const lease = { ...terms, items: new Set<Item>() };
      for (const position of positionsIn(positions)) this.lease(this.items.get(position) as Item, lease);
    }
    for (const [terms, positions] of expired) for (const at of positions) (this.items.get(at) as Item).expired = terms;
    this.changed = false;
  }

  /** It runs over the whole window at each pull and each ack, so it is written for speed. */
  toJSON(): StoredWindow {
    const [queues, leases]: StoredWindow = [[], []];
    const expired = new Map<LeaseTerms, number[]>();
    const keyless: Runs = [];
    for (const { key, barrier, items } of this.queues.values()) {
      if (key < 0 && barrier === Infinity && items.length === 1 && !items[0]?.expired) {
        addToRuns(keyless, -key);
        continue;
      }
      const stored: StoredWindow[0][number] = [key, barrier === Infinity ? 0 : barrier];
      for (const { position, expired: terms } of items) {
        stored.push(position);
        if (terms && !expired.get(terms)?.push(position)) expired.set(terms, [position]);
      }
      queues.push(stored);
    }
    for (const { items, ...terms } of this.leases.values()) {
      const positions: number[] = [];
      for (const item of items) addToRuns(positions, item.position);
      leases.push([terms, positions]);
    }
    return [queues, leases, [...expired], keyless];
  }

  /** `barrierOf` is asked only for a key that has no queue yet. */
  add(key: number, position: number, barrierOf: (key: number) => number): Item {
    let queue = this.queues.get(key);
    if (!queue) {
      queue = { key, items: [], leased: 0, barrier: barrierOf(key) };
      this.queues.set(key, queue);
    }
    const item: Item = { position, queue, lease: undefined, expired: undefined, tries: undefined, type: undefined };
    if ((queue.items.at(-1)?.position ?? 0) < position) queue.items.push(item);
    else queue.items.splice(queue.items.findLastIndex((other) => other.position < position) + 1, 0, item);
    this.items.set(position, item);
    this.changed = true;
    return item;
  }

  remove(item: Item): void {
    const { queue } = item;
    this.release(item);
    if (queue.items[0] === item) queue.items.shift();
    else queue.items.splice(queue.items.indexOf(item), 1);
    if (queue.items.length === 0) this.queues.delete(queue.key);
    this.items.delete(item.position);
    this.changed = true;
  }

  lease(item: Item, lease: Lease): void {
    item.lease = lease;
    item.expired = undefined;
    item.queue.leased++;
    if (lease.items.add(item).size === 1) this.leases.set(lease.id, lease);
    this.changed = true;
  }

  release(item: Item): void {
    const { lease } = item;
    if (!lease) return;
    item.lease = undefined;
    item.queue.leased--;
    lease.items.delete(item);
    if (lease.items.size === 0) this.leases.delete(lease.id);
    this.changed = true;
  }

  /** Leases an event again under the lease that ran out, if it is its key's turn. */
  revive(item: Item, now: number): void {
    const { expired, queue } = item;
    if (!expired || queue.items[queue.leased] !== item || item.position > queue.barrier) return;
    const lease = this.leases.get(expired.id) ?? { ...expired, deadline: now + expired.span, items: new Set() };
    if (queue.leased === 0 || queue.items[0]?.lease === lease) this.lease(item, lease);
  }

  clear(): void {
    for (const each of [this.items, this.queues, this.leases]) each.clear();
    this.changed = true;
  }

  renew(lease: Lease, now: number): void {
    lease.deadline = now + lease.span;
    this.changed = true;
  }

  /** The leases of a member that gave its name. */
  leasesOf(member: string): Lease[] {
    return member ? [...this.leases.values()].filter((lease) => lease.member === member) : [];
  }

  deadlineOf(member: string): number {
    return Math.min(...this.leasesOf(member).map(({ deadline }) => deadline));
  }

  /** What could be handed out now, in the order of the log. */
  ready(perKey: number): Item[] {
    const ready: Item[] = [];
    for (const { items, leased, barrier } of this.queues.values()) {
      if (leased > 0) continue;
      for (const item of items.slice(0, perKey)) if (item.position < barrier) ready.push(item);
    }
    return ready.sort(byPosition);
  }
}

/** Whether all that a queue has in the window is behind something outside it. */
export function isBlocked({ items, barrier }: KeyQueue): boolean {
  return (items[0]?.position ?? Infinity) > barrier;
}
