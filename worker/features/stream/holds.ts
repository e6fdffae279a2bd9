import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_FORKS } from "../../../src/protocol/limits.ts";
import { noInput, type Operation, OWN_OBJECT_ONLY, type Scope } from "../../contract/index.ts";
import type { Hooks } from "../../kernel/index.ts";

/** A fork's hold on its source. */
export interface Hold {
  source: string;
  hold: string;
}

const RELEASE_RETRY_MS = 60_000;

/**
 * A fork has its own copy of the data, but Durable Streams keeps a deleted source's name taken until its last fork has
 * gone. All that is left of such a topic is the holds of its forks, and its own on its source.
 */
export class Holds {
  readonly #topic: Scope;

  readonly hooks: Hooks = {
    timers: { release: () => (this.#topic.lifetime.isReserved ? Date.now() + RELEASE_RETRY_MS : this.#release()) },
    checkName: () => {
      if (!this.isNameHeld) return;
      const message = `${quote(this.#topic.name)} was deleted, and its name stays taken until its forks are deleted too`;
      throw new TidelogError("topic_deleted", message);
    },
    lasting: () => {
      const { source, hold } = this.#topic.meta?.fork ?? {};
      const debts = [...this.owed, ...(hold ? [{ source, hold }] : [])];
      return { holds: this.#topic.state.get("holds"), debts: debts.length > 0 ? debts : undefined };
    },
    deleted: () => this.giveBack(),
    restore: () => {
      // The hold was that of the topic which was backed up, and has been given back or is still in use there.
      const { fork } = this.#topic.require();
      if (fork) this.#topic.update({ fork: { ...fork, hold: undefined } });
    },
  };

  constructor(topic: Scope) {
    this.#topic = topic;
  }

  get isNameHeld(): boolean {
    return !this.#topic.meta && this.#holds.length > 0;
  }

  /** The holds on other topics that this one has to give back, which it does even after a crash. */
  get owed(): Hold[] {
    return this.#topic.state.get<Hold[]>("debts") ?? [];
  }

  set owed(holds: Hold[]) {
    this.#topic.state.set("debts", holds.length > 0 ? holds : undefined);
    if (holds.length > 0 && !this.isNameHeld) this.#topic.timers.set("release", Date.now() + RELEASE_RETRY_MS);
  }

  /** Call it before the hold is taken. If the fork is cut short, the timer gives that back and deletes what was copied. */
  beginFork(source: string, hold: string | undefined): void {
    if (hold) this.owed = [...this.owed, { source, hold }];
    this.#topic.timers.set("release", Date.now() + RELEASE_RETRY_MS);
  }

  /** Notes a fork of this topic. */
  add(hold: string): void {
    if (this.#holds.length >= MAX_FORKS) {
      throw new TidelogError("limit_exceeded", `A topic may have ${MAX_FORKS} forks: delete some first`);
    }
    this.#topic.state.set("holds", [...this.#holds, hold]);
  }

  /** Drops one hold, or with none named, all. */
  async remove(hold?: string): Promise<void> {
    // Forks that failed may owe each other, or themselves, holds that were never taken. They must not call in a ring.
    const others = this.#holds.filter((each) => each !== (hold ?? each));
    if (others.length === this.#holds.length) return;
    this.#topic.state.set("holds", others.length > 0 ? others : undefined);
    await this.giveBack();
  }

  /** Gives back what is owed now. If that fails, the timer will. */
  async giveBack(): Promise<void> {
    if (this.owed.length > 0) this.owed = [...this.owed];
    await this.#release().catch(console.error);
  }

  get #holds(): string[] {
    return this.#topic.state.get<string[]>("holds") ?? [];
  }

  async #release(): Promise<undefined> {
    const topic = this.#topic;
    if (this.isNameHeld || topic.lifetime.isReserved) return;
    for (const given of this.owed) {
      await topic.reach(given.source).call(release, given);
      if (!topic.isCurrent) return;
      this.owed = this.owed.filter(({ hold }) => hold !== given.hold);
    }
    await topic.lifetime.tidy();
  }
}

export const release: Operation<Hold, void> = {
  name: "release",
  right: "internal",
  effect: "manage",
  idempotent: true,
  partitions: OWN_OBJECT_ONLY,
  run: (topic, { hold }) => topic.use(Holds).remove(hold),
};

/** For the owner of a name that others' forks keep taken. The forks have their own copies, and lose nothing. */
export const dropHolds: Operation<object, void> = {
  name: "stream.dropHolds",
  right: "admin",
  effect: "manage",
  idempotent: true,
  routes: ["DELETE /holds"],
  parse: noInput,
  partitions: OWN_OBJECT_ONLY,
  run: (topic) => topic.use(Holds).remove(),
};
