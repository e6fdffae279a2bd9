import { Line } from "../line.ts";
import type { Task } from "./task.ts";

interface Lane {
  key: unknown;
  waiting: Task[];
  /** Its tasks that a handler has. */
  running: number;
  isListed: boolean;
}

const keyOf = (task: Task): unknown => task.event?.partitionkey ?? task;

/** The deliveries that a member holds. It hands out those of one key in order, to one handler at a time. */
export class Hand {
  readonly tasks = new Set<Task>();
  chars = 0;
  readonly #lanes = new Map<unknown, Lane>();
  readonly #free = new Line<Lane>();

  add(task: Task): void {
    const key = keyOf(task);
    const lane = this.#lanes.get(key) ?? { key, waiting: [], running: 0, isListed: false };
    this.#lanes.set(key, lane);
    lane.waiting.push(task);
    this.tasks.add(task);
    this.chars += task.delivery.event.length;
    this.#review(lane);
  }

  /** How many could start now, counted up to `enough`, and since when the first has been here. */
  peek(enough: number): { count: number; since: number } {
    let count = 0;
    let since = Infinity;
    for (let place = this.#free.first; place && count < enough; place = place.behind) {
      count += place.item.waiting.length;
      since = Math.min(since, place.item.waiting[0]?.since ?? since);
    }
    return { count, since };
  }

  take(most: number): Task[] {
    const taken: Task[] = [];
    while (taken.length < most && this.#free.size > 0) {
      const lane = this.#free.shift() as Lane;
      const run = lane.waiting.splice(0, most - taken.length);
      lane.isListed = false;
      lane.running = run.length;
      taken.push(...run);
    }
    return taken;
  }

  /** A handler has finished with it. */
  finish(task: Task): void {
    const lane = this.#lanes.get(keyOf(task)) as Lane;
    lane.running--;
    this.#forget(task);
    this.#review(lane);
  }

  /** Takes out the waiting tasks of this one's key. */
  dropKey(task: Task): Task[] {
    const lane = this.#lanes.get(keyOf(task));
    if (!lane) return [];
    const dropped = lane.waiting.splice(0);
    for (const each of dropped) this.#forget(each);
    this.#review(lane);
    return dropped;
  }

  #forget(task: Task): void {
    this.tasks.delete(task);
    this.chars -= task.delivery.event.length;
  }

  #review(lane: Lane): void {
    if (lane.running > 0) return;
    if (lane.waiting.length === 0) this.#lanes.delete(lane.key);
    else if (!lane.isListed) {
      lane.isListed = true;
      this.#free.push(lane);
    }
  }
}
