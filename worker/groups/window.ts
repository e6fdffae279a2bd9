/** How an event has fared so far. It has one only while `group_failures` has a copy of it. */
export interface Tries {
  failures: number;
  expiries: number;
}

/** An event that the group has read and not yet settled. */
export interface Item {
  readonly position: number;
  readonly lane: Lane;
  lease?: Lease;
  tries?: Tries;
  /** Known once its text has been read. */
  type?: string;
}

/** The events of one key, in order. An event with no key has a lane to itself. */
export interface Lane {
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
  lanes: [key: number, barrier: number, ...positions: number[]][],
  leases: [terms: LeaseTerms, positions: number[]][],
];

export const attemptOf = ({ tries }: Item): number => 1 + (tries ? tries.failures + tries.expiries : 0);

export const byPosition = (a: Item, b: Item): number => a.position - b.position;

/** The number of a key's lane. It is stored, so it never changes. Keys that collide only take turns needlessly. */
export function laneKey(key: string | undefined, position: number): number {
  if (key == null) return -position;
  let high = 0x811c9dc5;
  let low = key.length;
  for (let at = 0; at < key.length; at++) {
    high = Math.imul(high ^ key.charCodeAt(at), 0x01000193);
    low = Math.imul(low ^ (low >>> 15) ^ key.charCodeAt(at), 0x5bd1e995);
  }
  return (high >>> 0) * 2 ** 20 + (low >>> 12);
}

/** The bounded part of a group that is in memory: positions, lanes and leases, and no event's text. It does no I/O. */
export class Window {
  readonly items = new Map<number, Item>();
  readonly lanes = new Map<number, Lane>();
  readonly leases = new Map<string, Lease>();
  /** It differs from what is stored. */
  changed = false;

  constructor([lanes, leases]: StoredWindow = [[], []]) {
    for (const [key, barrier, ...positions] of lanes) {
      for (const position of positions) this.add(key, position, () => barrier || Infinity);
    }
    for (const [terms, positions] of leases) {
      const lease = { ...terms, items: new Set<Item>() };
      for (const position of positions) this.lease(this.items.get(position) as Item, lease);
    }
    this.changed = false;
  }

  /** It runs over the whole window at each pull and each ack, so it is written for speed. */
  toJSON(): StoredWindow {
    const [lanes, leases]: StoredWindow = [[], []];
    for (const { key, barrier, items } of this.lanes.values()) {
      const stored: StoredWindow[0][number] = [key, barrier === Infinity ? 0 : barrier];
      for (const item of items) stored.push(item.position);
      lanes.push(stored);
    }
    for (const { items, ...terms } of this.leases.values()) {
      const positions: number[] = [];
      for (const item of items) positions.push(item.position);
      leases.push([terms, positions]);
    }
    return [lanes, leases];
  }

  /** `barrierOf` is asked only for a key that has no lane yet. */
  add(key: number, position: number, barrierOf: (key: number) => number): Item {
    let lane = this.lanes.get(key);
    if (!lane) {
      lane = { key, items: [], leased: 0, barrier: barrierOf(key) };
      this.lanes.set(key, lane);
    }
    const item: Item = { position, lane, lease: undefined, tries: undefined, type: undefined };
    if ((lane.items.at(-1)?.position ?? 0) < position) lane.items.push(item);
    else lane.items.splice(lane.items.findLastIndex((other) => other.position < position) + 1, 0, item);
    this.items.set(position, item);
    this.changed = true;
    return item;
  }

  remove(item: Item): void {
    const { lane } = item;
    this.release(item);
    if (lane.items[0] === item) lane.items.shift();
    else lane.items.splice(lane.items.indexOf(item), 1);
    if (lane.items.length === 0) this.lanes.delete(lane.key);
    this.items.delete(item.position);
    this.changed = true;
  }

  lease(item: Item, lease: Lease): void {
    item.lease = lease;
    item.lane.leased++;
    if (lease.items.add(item).size === 1) this.leases.set(lease.id, lease);
    this.changed = true;
  }

  release(item: Item): void {
    const { lease } = item;
    if (!lease) return;
    item.lease = undefined;
    item.lane.leased--;
    lease.items.delete(item);
    if (lease.items.size === 0) this.leases.delete(lease.id);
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
    for (const { items, leased, barrier } of this.lanes.values()) {
      if (leased > 0) continue;
      for (const item of items.slice(0, perKey)) if (item.position < barrier) ready.push(item);
    }
    return ready.sort(byPosition);
  }
}

/** Whether all that a lane has in the window is behind something outside it. */
export function isBlocked({ items, barrier }: Lane): boolean {
  return (items[0]?.position ?? Infinity) > barrier;
}
