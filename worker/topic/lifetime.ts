import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { MAX_FORKS } from "../../src/protocol/limits.ts";
import { TRUSTED } from "../auth/caller.ts";
import type { Part } from "../capability.ts";
import type { Host, TopicCore } from "./core.ts";
import { TopicRef } from "./ref.ts";

/** A fork's claim on its source. */
export interface Hold {
  source: string;
  hold: string;
}

const RELEASE_RETRY_MS = 60_000;

/**
 * When a topic ends: by a delete, a TTL or a fixed expiry. A fork has its own copy of the data, but Durable Streams
 * keeps a deleted source's name taken until its last fork has gone. Such a topic is "retired": all that is left of
 * it is the holds of its forks, and its own on its source.
 */
export class Lifetime {
  readonly #core: TopicCore;
  readonly #host: Host;
  #usedAt: number | undefined;
  #isForking = false;

  readonly part: Part = {
    calls: {
      release: async ({ hold }: Hold) => {
        // Forks that failed may owe each other, or themselves, holds that were never taken. They must not call in a ring.
        if (!this.#holds.includes(hold)) return;
        this.#setList(
          "holds",
          this.#holds.filter((each) => each !== hold),
        );
        await this.settle();
      },
    },
    timers: {
      expiry: async () => {
        if (!this.isExpired) return this.#deadline();
        await this.end();
        return undefined;
      },
      release: async () => {
        if (this.#isForking) return Date.now() + RELEASE_RETRY_MS;
        await this.#release();
        return undefined;
      },
    },
    configured: () => {
      const deadline = this.#deadline();
      if (deadline !== undefined) this.#core.timers.set("expiry", deadline);
    },
  };

  constructor(core: TopicCore, host: Host) {
    this.#core = core;
    this.#host = host;
  }

  get isExpired(): boolean {
    return Date.now() >= (this.#deadline() ?? Infinity);
  }

  get isRetired(): boolean {
    return !this.#core.meta && this.#holds.length > 0;
  }

  refuseIfRetired(): void {
    if (!this.isRetired) return;
    const message = `${quote(this.#core.name)} was deleted, and its name stays taken until its forks are deleted too`;
    throw new TidelogError("topic_deleted", message);
  }

  /** Other requests get in while a fork is being copied. They must not create the topic under it. */
  async whileForking<T>(copy: () => Promise<T>): Promise<T> {
    this.refuseIfForking();
    this.#isForking = true;
    try {
      return await copy();
    } finally {
      this.#isForking = false;
    }
  }

  refuseIfForking(): void {
    if (this.#isForking) throw new TidelogError("unavailable", `${quote(this.#core.name)} is being forked: try again`);
  }

  /** Restarts the TTL. The stored time runs a tenth of it ahead, so few reads write and none is forgotten. */
  touch(): void {
    const { meta, state } = this.#core;
    if (meta?.ttl === undefined) return;
    this.#usedAt = Date.now();
    if (this.#usedAt > (state.get<number>("used") ?? 0)) state.set("used", this.#usedAt + meta.ttl * 100);
  }

  /** Notes a fork of this topic. */
  hold(hold: string): void {
    if (this.#holds.length >= MAX_FORKS) {
      throw new TidelogError("limit_exceeded", `A topic may have ${MAX_FORKS} forks: delete some first`);
    }
    this.#setList("holds", [...this.#holds, hold]);
  }

  /** Sets the holds on other topics that this one has to give back, which it does even after a crash. */
  owe(debts: Hold[]): void {
    this.#setList("debts", debts);
    if (debts.length > 0) this.#core.timers.set("release", Date.now() + RELEASE_RETRY_MS);
  }

  get debts(): Hold[] {
    return this.#core.state.get<Hold[]>("debts") ?? [];
  }

  /** Gives back what is owed now. If that fails, the timer will. */
  async settle(): Promise<void> {
    if (this.debts.length > 0 && !this.isRetired) this.owe(this.debts);
    await this.#release().catch(console.error);
  }

  /** Deletes the topic and all that its parts stored. */
  async end(): Promise<void> {
    const core = this.#core;
    for (const part of core.parts) await part.deleting?.();
    if (!core.isCurrent) return;
    core.appender.flush();
    const fork = core.meta?.fork;
    const holds = this.#holds;
    const debts = fork ? [...this.debts, { source: fork.source, hold: fork.hold }] : this.debts;
    const { lifetime } = await this.#wipe();
    lifetime.#setList("holds", holds);
    lifetime.#setList("debts", debts);
    core.sockets.announce();
    await lifetime.settle();
  }

  get #holds(): string[] {
    return this.#core.state.get<string[]>("holds") ?? [];
  }

  #setList(key: string, list: unknown[]): void {
    this.#core.state.set(key, list.length > 0 ? list : undefined);
  }

  #deadline(): number | undefined {
    const { meta, state } = this.#core;
    if (meta?.expiresAt !== undefined) return Date.parse(meta.expiresAt);
    if (meta?.ttl === undefined) return undefined;
    return (this.#usedAt ?? state.get<number>("used") ?? meta.createdAt) + meta.ttl * 1000;
  }

  #wipe(): Promise<TopicCore> {
    const { ctx } = this.#core;
    return ctx.blockConcurrencyWhile(async () => {
      await ctx.storage.deleteAlarm();
      await ctx.storage.deleteAll();
      return this.#host.reset();
    });
  }

  async #release(): Promise<void> {
    const core = this.#core;
    if (this.isRetired || this.#isForking) return;
    for (const debt of this.debts) {
      await new TopicRef(core.env, debt.source, TRUSTED).call("release", debt, { idempotent: true });
      if (!core.isCurrent) return;
      this.#setList(
        "debts",
        this.debts.filter(({ hold }) => hold !== debt.hold),
      );
    }
    if (!core.meta && this.debts.length === 0 && !this.isRetired && !this.#isForking) await this.#wipe();
  }
}
