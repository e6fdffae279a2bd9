import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { GroupInfo, GroupSettings } from "../../../src/protocol/groups.ts";
import { hash } from "../../../src/protocol/hash.ts";
import type { GroupFigures, Topic } from "../../kernel/index.ts";
import { cacheKeyOf, Group } from "./group.ts";
import { MAX_GROUPS } from "./limits.ts";
import { positionAt } from "./seek.ts";
import { expire } from "./settle.ts";
import { type GroupState, infoOf, lagOf, restOf, withoutPatterns } from "./state.ts";
import { GROUP_TABLES } from "./tables.ts";

type Names = readonly [name: string, id: number][];

const NONE: Names = [];
/** Groups whose leases one listing ends. Each costs a read of its window, so the others show theirs until the next. */
const MAX_EXPIRED_AT_ONCE = 16;

/** The groups of one topic. */
export class Groups {
  readonly topic: Topic;
  /** The states that the directory's figures come from, by id. */
  readonly #brief = new Map<number, GroupState>();
  #ids: { of: Names; byName: Map<string, number> } | undefined;

  constructor(topic: Topic) {
    this.topic = topic;
  }

  get isEmpty(): boolean {
    return this.#names().length === 0;
  }

  has(name: string): boolean {
    return this.#byName().has(name);
  }

  nameOf(id: number): string {
    return this.#names().find(([, each]) => each === id)?.[0] ?? "";
  }

  /** Runs `work` atomically on a group that is up to date: leases run out here, so they need no alarm. */
  use<T>(name: string, work: (group: Group, now: number) => T): T {
    const id = this.#idOf(name);
    return this.topic.transaction(() => {
      const group = new Group(this.topic, id, name);
      const now = Date.now();
      this.#brief.delete(id);
      expire(group, now);
      group.catchUp();
      const result = work(group, now);
      group.save();
      return result;
    });
  }

  /** Whether the group delivers nothing for now. It only reads. */
  isHeld(name: string): boolean {
    return restOf(this.#stored(this.#idOf(name)), Date.now()) > 0;
  }

  list(): GroupInfo[] {
    const states = this.#states((id) => this.#stored(id));
    const infos = Array.from(states, ([name, state]) => infoOf(name, state, this.topic.log));
    return infos.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  figures(): GroupFigures[] {
    const briefOf = (id: number): GroupState => {
      if (!this.#brief.has(id)) this.#brief.set(id, withoutPatterns(this.#stored(id)));
      return this.#brief.get(id) as GroupState;
    };
    return Array.from(this.#states(briefOf), ([name, state]) => {
      const { open, deadLetters } = state;
      return { name, lag: lagOf(state, this.topic.log), inFlight: open?.inFlight ?? 0, deadLetters };
    });
  }

  /** Gives back what a subject has leased, at no cost to the events' attempts. Returns the groups that had any. */
  releaseAllOf(subject: string): string[] {
    const digest = hash(subject);
    const busy = this.#names().filter(([, id]) => this.#stored(id).open?.inFlight !== 0);
    const release = (group: Group): boolean => {
      const leases = [...group.window.leases.values()].filter((lease) => lease.subject === digest);
      for (const lease of leases) for (const item of lease.items) group.release(item);
      return leases.length > 0;
    };
    return busy.map(([name]) => name).filter((name) => this.use(name, release));
  }

  /** Creates the group, and the topic if need be. */
  create(name: string, from: string, settings: GroupSettings): void {
    const { topic } = this;
    topic.requireJson();
    if (this.#names().length >= MAX_GROUPS) {
      throw new TidelogError("limit_exceeded", `A topic may have ${MAX_GROUPS} groups: delete some first`);
    }
    topic.transaction(() => {
      topic.ensure();
      // Creating the topic creates the groups that the Worker declares.
      if (this.has(name)) return;
      topic.tables.open(GROUP_TABLES);
      const names = this.#names();
      const group = new Group(topic, 1 + Math.max(0, ...names.map(([, id]) => id)), name);
      group.state.read = positionAt(topic, from);
      group.configure(settings).save();
      topic.state.set("groups", [...names, [name, group.id]]);
    });
    topic.count("changed", 0);
  }

  delete(name: string): void {
    const { topic } = this;
    const id = this.#idOf(name);
    topic.transaction(() => {
      topic.sql.exec("DELETE FROM groups WHERE id = ?", id);
      for (const table of ["held", "failures", "records"])
        topic.sql.exec(`DELETE FROM group_${table} WHERE grp = ?`, id);
      const others = this.#names().filter(([each]) => each !== name);
      topic.state.set("groups", others);
    });
    topic.cache.delete(cacheKeyOf(id));
    this.#brief.delete(id);
  }

  /** Every group's state. A window is read only if it has no summary yet, or has a lease that has run out. */
  *#states(read: (id: number) => GroupState): Generator<[name: string, state: GroupState]> {
    let expired = 0;
    for (const [name, id] of this.#names()) {
      const state = read(id);
      const isStale =
        !state.open || ((state.open.expiresAt ?? Infinity) <= Date.now() && expired++ < MAX_EXPIRED_AT_ONCE);
      yield [name, isStale ? this.use(name, (group) => group.state) : state];
    }
  }

  #stored(id: number): GroupState {
    const query = "SELECT standing AS state FROM groups WHERE id = ?";
    return JSON.parse(this.topic.sql.exec<{ state: string }>(query, id).one().state);
  }

  #names(): Names {
    return this.topic.state.get<Names>("groups") ?? NONE;
  }

  #byName(): Map<string, number> {
    const of = this.#names();
    if (this.#ids?.of !== of) this.#ids = { of, byName: new Map(of) };
    return this.#ids.byName;
  }

  #idOf(name: string): number {
    const id = this.#byName().get(name);
    if (id !== undefined) return id;
    const message = `${quote(this.topic.name)} has no group ${quote(name)}: it was deleted, or has yet to be created`;
    throw new TidelogError("not_found", message);
  }
}
