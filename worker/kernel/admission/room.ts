import { MAX_DATABASE_BYTES } from "../../../src/protocol/limits.ts";
import type { TidelogEnv } from "../env.ts";
import type { Hooks } from "../hooks.ts";
import type { Topic } from "../topic.ts";

/** After a round of `reclaim` of several steps, the next waits this long for each, so refusals cannot keep it going. */
const REST_PER_STEP_MS = 100;

export function databaseLimit(env: TidelogEnv): number {
  return Number(env.TIDELOG_MAX_BYTES) || MAX_DATABASE_BYTES;
}

/** Whether the database has room. When it has none, each feature is asked to free what it can, a step at a time. */
export class Room {
  readonly #topic: Topic;
  #round: Iterator<void> | undefined;
  #restUntil = 0;

  readonly hooks: Hooks = { timers: { reclaim: (now) => (this.#step() ? now : undefined) } };

  constructor(topic: Topic) {
    this.#topic = topic;
  }

  /** Takes the first step at once, and leaves the rest to a timer. Call it outside a transaction that may fail. */
  make(): boolean {
    if (!this.#isFull()) return true;
    if (Date.now() >= this.#restUntil && this.#step()) this.#topic.timers.set("reclaim", Date.now());
    return !this.#isFull();
  }

  #isFull(): boolean {
    const { sql, env } = this.#topic;
    return sql.databaseSize >= databaseLimit(env);
  }

  /** Returns whether the round goes on. */
  #step(): boolean {
    const round = this.#round ?? this.#reclaim();
    this.#round = undefined;
    if (!this.#topic.transaction(() => round.next()).done) this.#round = round;
    return !!this.#round;
  }

  *#reclaim(): Generator<void> {
    let steps = 0;
    for (const reclaim of this.#topic.hooks.reclaim) for (const _ of reclaim()) yield void steps++;
    this.#restUntil = Date.now() + steps * REST_PER_STEP_MS;
  }
}
