import { LinkedQueue } from "../linked-queue.ts";
import type { Task } from "./task.ts";

interface KeyQueue {
  key: unknown;
  waiting: Task[];
  /** Its tasks that a handler has. */
  running: number;
  isListed: boolean;
}

const keyOf = (task: Task): unknown => task.event?.partitionkey ?? task;

/** The deliveries that a member holds. It hands out those of one key in order, to one handler at a time. */
export class Deliveries {
  readonly tasks = new Set<Task>();
  chars = 0;
  readonly #queues = new Map<unknown, KeyQueue>();
  readonly #free = new LinkedQueue<KeyQueue>();

  add(task: Task): void {
    const key = keyOf(task);
    const queue = this.#queues.get(key) ?? { key, waiting: [], running: 0, isListed: false };
    this.#queues.set(key, queue);
    queue.waiting.push(task);
    this.tasks.add(task);
    this.chars += task.delivery.event.length;
    this.#review(queue);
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
      const queue = this.#free.shift() as KeyQueue;
      const run = queue.waiting.splice(0, most - taken.length);
      queue.isListed = false;
      queue.running = run.length;
      taken.push(...run);
    }
    return taken;
  }

  /** A handler has finished with it. */
  finish(task: Task): void {
    const queue = this.#queues.get(keyOf(task)) as KeyQueue;
    queue.running--;
    this.#forget(task);
    this.#review(queue);
  }

  /** Takes out the waiting tasks of this one's key. */
  dropKey(task: Task): Task[] {
    const queue = this.#queues.get(keyOf(task));
    if (!queue) return [];
    const dropped = queue.waiting.splice(0);
    for (const each of dropped) this.#forget(each);
    this.#review(queue);
    return dropped;
  }

  #forget(task: Task): void {
    this.tasks.delete(task);
    this.chars -= task.delivery.event.length;
  }

  #review(queue: KeyQueue): void {
    if (queue.running > 0) return;
    if (queue.waiting.length === 0) this.#queues.delete(queue.key);
    else if (!queue.isListed) {
      queue.isListed = true;
      this.#free.push(queue);
    }
  }
}
