import type { Topic } from "../../kernel/index.ts";
import type { GroupState } from "./state.ts";
import { type Item, isBlocked, type KeyQueue, type Window } from "./window.ts";

const ROW_POSITIONS = 512;
/** A row costs about seven writes in its life, so a key that is moving gives up its events only by the hundreds. */
const WORTH_A_ROW = 200;
/** A key whose lease is older than this counts as stuck. */
export const STUCK_MS = 2000;

interface Owner {
  readonly topic: Topic;
  readonly id: number;
  readonly state: GroupState;
  readonly window: Window;
  recall(items: Item[]): void;
}

/**
 * The events of a group that wait outside its window: retries until they are due, and runs of one key until their
 * turn. A row comes back once it has a `due`, and a key's first row always has one when nothing is ahead of it.
 */
export class HeldEvents {
  readonly #group: Owner;
  readonly #sql: SqlStorage;

  constructor(group: Owner) {
    this.#group = group;
    this.#sql = group.topic.sql;
  }

  /** The first position of a key that waits here. */
  readonly barrierOf = (key: number): number => {
    if (key < 0 || this.#group.state.held === 0) return Infinity;
    return this.#least("first", "key = ?", key);
  };

  get oldest(): number {
    return this.#group.state.held === 0 ? Infinity : this.#least("first", "first > ?", 0);
  }

  /** When the next row is due, past `time`. */
  dueAfter(time: number): number {
    return this.#group.state.held === 0 ? Infinity : this.#least("due", "due > ?", time);
  }

  add(key: number, positions: number[], due: number | null): void {
    const { id, state, window } = this.#group;
    const first = positions[0] as number;
    this.#sql.exec("INSERT INTO group_held VALUES (?, ?, ?, ?, ?)", id, first, key, due, JSON.stringify(positions));
    state.held += positions.length;
    const queue = window.queues.get(key);
    if (!queue) return;
    queue.barrier = Math.min(queue.barrier, first);
    window.changed = true;
  }

  /** Call it when a queue has lost an event or a lease: it may be the turn of the key's first row. */
  advance(queue: KeyQueue): void {
    if (queue.leased > 0 || !isBlocked(queue)) return;
    const query = "UPDATE group_held SET due = 0 WHERE grp = ? AND first = ? AND due IS NULL";
    this.#sql.exec(query, this.#group.id, queue.barrier);
  }

  /** Moves one row that is due into the window. */
  load(now: number): Item[] | undefined {
    const group = this.#group;
    if (group.state.held === 0) return undefined;
    const query = "SELECT first, key, positions FROM group_held WHERE grp = ? AND due <= ? ORDER BY due, first LIMIT 1";
    const [row] = this.#sql.exec<{ first: number; key: number; positions: string }>(query, group.id, now).toArray();
    if (!row) return undefined;
    this.#sql.exec("DELETE FROM group_held WHERE grp = ? AND first = ?", group.id, row.first);
    const positions: number[] = JSON.parse(row.positions);
    group.state.held -= positions.length;
    const items = positions.map((position) => group.window.add(row.key, position, () => Infinity));
    const { queue } = items[0] as Item;
    queue.barrier = this.barrierOf(row.key);
    group.recall(items);
    return [...queue.items];
  }

  /** Makes room in the window by moving out what cannot go soon, so that other keys can. */
  spill(now: number): void {
    const { window } = this.#group;
    for (const queue of window.queues.values()) {
      const lease = queue.leased > 0 ? queue.items.find((item) => item.lease)?.lease : undefined;
      const isStuck = lease ? now - lease.since >= STUCK_MS : isBlocked(queue);
      // What has come back from a row stays while its key moves, or it would go out and in at each pull.
      const past = isStuck || (lease && queue.barrier === Infinity) ? 0 : queue.barrier;
      const going = queue.items.filter((item) => !item.lease && item.position > past);
      if (going.length < (isStuck ? 1 : WORTH_A_ROW)) continue;
      for (let at = 0; at < going.length; at += ROW_POSITIONS) {
        const positions = going.slice(at, at + ROW_POSITIONS).map((item) => item.position);
        this.add(queue.key, positions, null);
      }
      for (const item of going) window.remove(item);
    }
  }

  #least(column: "first" | "due", condition: string, value: number): number {
    const query = `SELECT min(${column}) AS least FROM group_held WHERE grp = ? AND ${condition}`;
    return this.#sql.exec<{ least: number | null }>(query, this.#group.id, value).one().least ?? Infinity;
  }
}
