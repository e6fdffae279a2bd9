import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type { GroupInfo, GroupSettings } from "../../src/protocol/groups.ts";
import { checkName } from "../../src/protocol/names.ts";
import { START } from "../../src/protocol/offset.ts";
import { resolveCursor } from "../log/read.ts";
import type { TopicCore } from "../topic/core.ts";
import { Group } from "./group.ts";
import { MAX_GROUPS } from "./limits.ts";
import { expire } from "./settle.ts";
import { GROUP_TABLES } from "./tables.ts";

type Names = readonly [name: string, id: number][];

const NONE: Names = [];
/** Groups whose windows are kept in memory. Another is read from its row again. */
const CACHED_GROUPS = 32;

/** The groups of one topic. */
export class Groups {
  readonly core: TopicCore;
  readonly #cache = new Map<string, Group>();
  #cachedFor: Names | undefined;

  constructor(core: TopicCore) {
    this.core = core;
  }

  get names(): string[] {
    return this.#names().map(([name]) => name);
  }

  has(name: string): boolean {
    return this.#names().some(([each]) => each === name);
  }

  /** Runs `work` atomically on a group that is up to date: leases run out here, so they need no alarm. */
  use<T>(name: unknown, work: (group: Group, now: number) => T): T {
    const group = this.#open(checkName(name, "A group's name"));
    return this.core.transaction(() => {
      const now = Date.now();
      expire(group, now);
      group.catchUp();
      const result = work(group, now);
      group.save();
      return result;
    });
  }

  info(name: unknown): GroupInfo {
    return this.use(name, (group, now) => group.info(now));
  }

  /** Creates the group, and the topic if need be. */
  create(name: string, from: string, settings: GroupSettings): void {
    const { core } = this;
    core.requireJson();
    if (this.#names().length >= MAX_GROUPS) {
      throw new TidelogError("limit_exceeded", `A topic may have ${MAX_GROUPS} groups: delete some first`);
    }
    core.transaction(() => {
      core.ensure();
      // Creating the topic creates the groups that the Worker declares.
      if (this.has(name)) return;
      core.tables.open(GROUP_TABLES);
      const names = this.#names();
      const group = new Group(core, 1 + Math.max(0, ...names.map(([, id]) => id)), name);
      group.standing.read = this.positionOf(from);
      group.configure(settings);
      group.save();
      core.state.set("groups", [...names, [name, group.id]]);
    });
    core.count("changed", 0);
  }

  delete(name: unknown): void {
    const { core } = this;
    const { id } = this.#open(checkName(name, "A group's name"));
    core.transaction(() => {
      core.sql.exec("DELETE FROM groups WHERE id = ?", id);
      for (const table of ["held", "failures", "records"])
        core.sql.exec(`DELETE FROM group_${table} WHERE grp = ?`, id);
      const others = this.#names().filter(([each]) => each !== name);
      core.state.set("groups", others);
    });
  }

  /** The position of a checked `GroupPlace`. */
  positionOf(place: string): number {
    const { log } = this.core;
    if (place === "start" || place === START) return log.floor;
    if (place === "now") return log.tail;
    return place.includes(":") ? log.positionBefore(Date.parse(place)) : resolveCursor(this.core, place);
  }

  #names(): Names {
    return this.core.state.get<Names>("groups") ?? NONE;
  }

  #open(name: string): Group {
    const names = this.#names();
    // After any rollback the state is read anew, so a different list means that memory may be ahead of the database.
    if (names !== this.#cachedFor) this.#cache.clear();
    this.#cachedFor = names;
    let group = this.#cache.get(name);
    if (!group) {
      const id = names.find(([each]) => each === name)?.[1];
      if (id === undefined) {
        const message = `${quote(this.core.name)} has no group ${quote(name)}: it was deleted, or has yet to be created`;
        throw new TidelogError("not_found", message);
      }
      group = new Group(this.core, id, name);
    }
    this.#cache.delete(name);
    if (this.#cache.set(name, group).size > CACHED_GROUPS)
      this.#cache.delete(this.#cache.keys().next().value as string);
    return group;
  }
}
