import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type { Hooks } from "./hooks.ts";
import type { Topic, TopicLifetime } from "./topic.ts";

/** When a topic ends: by a delete, a TTL or a fixed expiry. */
export class Lifetime implements TopicLifetime {
  isReserved = false;
  readonly #topic: Topic;
  readonly #ctx: DurableObjectState;
  readonly #reset: () => Topic;
  #usedAt: number | undefined;
  #ended: Promise<void> | undefined;

  readonly hooks: Hooks = {
    timers: {
      expiry: async (now) => {
        if (this.isExpired) await this.end();
        // Past the deadline the topic has something pending, and the use that ends it sets the timer again.
        return this.#topic.isCurrent && this.#deadline() > now ? this.#deadline() : undefined;
      },
    },
    configured: () => this.#setTimer(),
    committed: () => this.touch(),
    restore: () => this.touch(),
  };

  constructor(topic: Topic, ctx: DurableObjectState, reset: () => Topic) {
    this.#topic = topic;
    this.#ctx = ctx;
    this.#reset = reset;
  }

  get isExpired(): boolean {
    const { meta, hooks } = this.#topic;
    return Date.now() >= this.#deadline() && (meta?.ttl === undefined || !hooks.hasPending.some((has) => has()));
  }

  /** The stored time runs a tenth of the TTL ahead, so few reads write and none is forgotten. */
  touch(): void {
    const { meta, state } = this.#topic;
    if (meta?.ttl === undefined) return;
    this.#usedAt = Date.now();
    if (this.#usedAt > (state.get<number>("used") ?? 0)) state.set("used", this.#usedAt + meta.ttl * 100);
    this.#setTimer();
  }

  async reserve<T>(fill: () => Promise<T>): Promise<T> {
    this.refuseIfReserved();
    this.isReserved = true;
    try {
      return await fill();
    } finally {
      // Writes that are still waiting are refused now, or they would create the topic ahead of whoever filled it.
      this.#topic.flush();
      this.isReserved = false;
    }
  }

  refuseIfReserved(): void {
    if (this.isReserved) throw new TidelogError("unavailable", `${quote(this.#topic.name)} is being forked: try again`);
  }

  end(): Promise<void> {
    this.#ended ??= this.#end();
    return this.#ended;
  }

  async #end(): Promise<void> {
    const topic = this.#topic;
    if (!topic.isCurrent) return;
    for (const deleting of topic.hooks.deleting) deleting();
    topic.flush();
    const { hooks } = await this.#wipe();
    await Promise.all(hooks.deleted.map((deleted) => deleted()));
  }

  async tidy(): Promise<void> {
    const { meta, isCurrent } = this.#topic;
    if (isCurrent && !meta && !this.isReserved && this.#lasting().length === 0) await this.#wipe();
  }

  #setTimer(): void {
    if (this.#deadline() < Infinity) this.#topic.timers.set("expiry", this.#deadline());
  }

  #deadline(): number {
    const { meta, state } = this.#topic;
    if (meta?.expiresAt !== undefined) return Date.parse(meta.expiresAt);
    if (meta?.ttl === undefined) return Infinity;
    return (this.#usedAt ?? state.get<number>("used") ?? meta.createdAt) + meta.ttl * 1000;
  }

  #lasting(): [key: string, value: unknown][] {
    const all = this.#topic.hooks.lasting.flatMap((lasting) => Object.entries(lasting()));
    return all.filter(([, value]) => value !== undefined);
  }

  #wipe(): Promise<Topic> {
    const { storage } = this.#ctx;
    const lasting = this.#lasting();
    return this.#ctx.blockConcurrencyWhile(async () => {
      await storage.deleteAlarm();
      await storage.deleteAll();
      const next = this.#reset();
      for (const [key, value] of lasting) next.state.set(key, value);
      return next;
    });
  }
}
