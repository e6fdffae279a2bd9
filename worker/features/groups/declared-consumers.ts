import type { GroupLink } from "../../../src/handlers/consumer/member.ts";
import { Member } from "../../../src/handlers/consumer/member.ts";
import type { Task } from "../../../src/handlers/consumer/task.ts";
import { sleep } from "../../../src/handlers/sleep.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import type { Scope } from "../../contract/index.ts";
import { TRUSTED, Wait, workerOptions } from "../../kernel/index.ts";
import { settleAcks } from "./ack.ts";
import { declaredFor, type Prepared, prepare, type Steering } from "./declaration.ts";
import type { Group } from "./group.ts";
import { Groups } from "./groups.ts";
import { takeDeliveries } from "./pull.ts";
import { positionAt } from "./seek.ts";
import { abandon } from "./settle.ts";
import { restOf } from "./state.ts";

/** While there is work the alarm comes this often. It keeps the object alive, and restarts the work after a crash. */
const WATCH_MS = 5000;

interface Running {
  member: Member;
  /** Its pulls that have found nothing. */
  waits: Set<Wait>;
}

/** When a group next has something to do, if ever. */
function dueAt(group: Group, now: number): number {
  const { state, window, held, topic } = group;
  if (state.paused) return Infinity;
  if (window.leases.size > 0) return now;
  const isUnread = state.read < topic.log.tail || state.history?.reviewed !== undefined;
  const due = isUnread || window.ready(1).length > 0 ? now : held.dueAfter(-1);
  return Math.max(due, now + restOf(state, now), now + (group.bucket(now)?.wait(now) ?? 0));
}

/**
 * Runs the Worker's consumers in the topic's object. No append and no alarm waits for a handler, and a member with
 * nothing to do holds no timer, so the object can hibernate.
 */
export class DeclaredConsumers {
  readonly #topic: Scope;
  readonly #groups: Groups;
  readonly #running = new Map<string, Running>();
  #declared = new Map<string, Prepared>();
  /** The options that `#declared` was made from. */
  #options: object | undefined;

  constructor(topic: Scope) {
    this.#topic = topic;
    this.#groups = topic.use(Groups);
  }

  /** Creates the groups, or brings their settings into line with this deploy. */
  declare(): void {
    const groups = this.#groups;
    this.#follow();
    if (!groups.topic.isJson) return;
    for (const [name, { from, settings, bootstrap }] of this.#declared) {
      try {
        if (!groups.has(name)) groups.create(name, this.#startOf(name, from), settings);
        groups.use(name, (group, now) => {
          group.configure(settings, bootstrap);
          this.#alarmAt(dueAt(group, now));
        });
      } catch (error) {
        // The topic must go on taking events.
        console.error(error);
      }
    }
  }

  /** Has one group's consumer, or all of them, look for work. */
  wake(only?: string): void {
    for (const name of this.#declared.keys()) {
      if ((only ?? name) !== name || !this.#groups.has(name)) continue;
      // After a crash, `declare` finds the work.
      this.#topic.timers.setUnstored("consumers", Date.now() + WATCH_MS);
      this.#rouse(name);
    }
  }

  watch(now: number): number | undefined {
    let next = Infinity;
    for (const name of this.#declared.keys()) {
      if (!this.#groups.has(name)) continue;
      const due = this.#groups.use(name, (group) => dueAt(group, now));
      if (due <= now) this.#rouse(name);
      next = Math.min(next, due > now ? due : now + WATCH_MS);
    }
    return next < Infinity ? next : undefined;
  }

  halt(): void {
    for (const name of this.#running.keys()) this.#stop(name, "The topic was deleted");
    this.#declared.clear();
  }

  /** Takes up the Worker's options. A development server replaces them when a file is edited, and keeps the object. */
  #follow(): void {
    if (this.#options === workerOptions()) return;
    const { name, env } = this.#topic;
    const before = this.#declared;
    this.#options = workerOptions();
    this.#declared = new Map();
    for (const consumer of declaredFor(name)) {
      const { group } = consumer;
      if (!this.#declared.has(group)) this.#declared.set(group, prepare(consumer, name, env, this.#steering(group)));
    }
    const planIn = (all: typeof before, group: string): string => JSON.stringify({ ...all.get(group)?.plan, join: 0 });
    for (const group of this.#running.keys()) {
      if (planIn(before, group) !== planIn(this.#declared, group)) this.#stop(group, "The consumer was changed");
    }
  }

  /** What a fork has inherited is for the source's consumer to handle, if the source has this one too. */
  #startOf(group: string, from: string): string {
    const topic = this.#topic;
    const { source, lineage } = topic.meta?.fork ?? {};
    if (source === undefined || !declaredFor(source).some((each) => each.group === group)) return from;
    // A new generation empties the lineage.
    return topic.offsetAt(Math.max(positionAt(topic, from), lineage?.at(-1)?.upTo ?? 0));
  }

  #stop(name: string, why: string): void {
    const running = this.#running.get(name);
    this.#running.delete(name);
    running?.member.halt(new TidelogError("closed", why));
    for (const wait of running?.waits ?? []) wait.end();
  }

  #steering(name: string): Steering {
    const topic = this.#topic;
    const change = (work: (group: Group, now: number) => void): void => {
      if (topic.isCurrent) this.#groups.use(name, work);
    };
    return {
      rest: (ms) =>
        change(({ state }, now) => {
          state.restsUntil = Math.max(state.restsUntil ?? 0, Math.ceil(now + ms));
        }),
      pause: () =>
        change(({ state }) => {
          state.paused = true;
        }),
      beforeCalls: (count) => topic.beforeCalls(count),
    };
  }

  /** A member fetches ahead. What it has not forwarded when its group is paused or begins to rest goes back untried. */
  async #run(name: string, tasks: Task[]): Promise<void> {
    this.#follow();
    const declared = this.#running.has(name) ? this.#declared.get(name) : undefined;
    const isHeld = declared?.retryFor !== undefined && this.#groups.isHeld(name);
    if (declared && !isHeld) return this.#topic.runHandler(() => declared.run(tasks));
    for (const task of tasks) task.verdict = { outcome: "release" };
  }

  #alarmAt(time: number): void {
    if (time < Infinity) this.#topic.timers.set("consumers", time);
  }

  #rouse(name: string): void {
    const declared = this.#declared.get(name);
    for (const wait of this.#running.get(name)?.waits ?? []) wait.wake();
    if (!declared || this.#running.has(name)) return;
    const { plan } = declared;
    // What this member holds, an earlier life of the object held: there is no need to wait for those leases.
    this.#groups.use(name, (group, now) => {
      for (const lease of group.window.leasesOf(plan.member)) abandon(group, lease, now);
    });
    const waits = new Set<Wait>();
    const member = new Member(plan, this.#link(name, waits), (tasks) => this.#run(name, tasks));
    this.#running.set(name, { member, waits });
    member.start();
  }

  #link(group: string, waits: Set<Wait>): GroupLink {
    const topic = this.#topic;
    const groups = (): Groups => {
      if (topic.isCurrent) return this.#groups;
      throw new TidelogError("closed", "The topic was deleted");
    };
    const where = `Group ${JSON.stringify(group)} of ${JSON.stringify(topic.name)}`;
    return {
      pull: async (request) => {
        // A turn of the event loop, in which appends get in however long the backlog is.
        await sleep(0);
        if (this.#running.get(group)?.waits !== waits) throw new TidelogError("closed", "The consumer has stopped");
        const owner = { member: request.member ?? "" };
        const result = groups().use(group, (each, now) => takeDeliveries(each, owner, request, now));
        const { deliveries, gap, retryAfter = Infinity } = result;
        for (const delivery of deliveries) delivery.offset = topic.clientOffset(delivery.offset);
        if (gap) console.warn(`${where}: retention took ${gap.missed} events before they were handled`);
        if (deliveries.length > 0) return result;
        const wait = new Wait(TRUSTED, retryAfter < WATCH_MS ? retryAfter : Infinity);
        waits.add(wait);
        await wait.next();
        waits.delete(wait);
        return result;
      },
      ack: async (acks, lines) => {
        const { retryFor } = this.#declared.get(group) ?? {};
        const result = await settleAcks(groups(), { group, acks, retryFor }, { caller: TRUSTED, lines, writer: group });
        if (topic.isCurrent) this.wake(group);
        return { ...result, tries: 1 };
      },
      failed: ({ delivery }, error) => console.error(`${where} failed at ${delivery.offset}:`, error),
      lost: ({ delivery }) => console.warn(`${where} lost its lease at ${delivery.offset}`),
      broke: (error) => {
        // The alarm starts another.
        this.#running.delete(group);
        if (topic.isCurrent) console.error(`${where} stopped:`, error);
      },
    };
  }
}
