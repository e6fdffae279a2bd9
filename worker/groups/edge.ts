import { matchPattern } from "../../src/events/pattern.ts";
import { type GroupLink, Member } from "../../src/handlers/consumer/member.ts";
import { sleep } from "../../src/handlers/sleep.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import type { AckResult, PullResult } from "../../src/protocol/groups.ts";
import { withSlot } from "../../src/protocol/offset.ts";
import { TRUSTED } from "../auth/caller.ts";
import { workerOptions } from "../options.ts";
import { type Prepared, prepare } from "./declared.ts";
import type { Group } from "./group.ts";
import type { Groups } from "./groups.ts";
import { abandon } from "./settle.ts";

/** While there is work the alarm comes this often. It keeps the object alive, and restarts the work after a crash. */
const WATCH_MS = 5000;

interface Running {
  member: Member;
  /** Aborts when there may be something new to pull. */
  news: AbortController;
}

/** When a group next has something to do, if ever. */
function dueAt(group: Group, now: number): number {
  const { standing, window, held, core } = group;
  if (standing.paused) return Infinity;
  if (window.leases.size > 0) return now;
  const due = standing.read < core.log.tail || window.ready(1).length > 0 ? now : held.dueAfter(-1);
  return Math.max(due, now + (group.bucket(now)?.wait(now) ?? 0));
}

/**
 * Runs the Worker's consumers in the topic's object. No append and no alarm waits for a handler, and a member with
 * nothing to do holds no timer, so the object can hibernate.
 */
export class EdgeConsumers {
  readonly #groups: Groups;
  readonly #declared = new Map<string, Prepared>();
  readonly #running = new Map<string, Running>();

  constructor(groups: Groups) {
    const { name, env } = groups.core;
    this.#groups = groups;
    for (const consumer of workerOptions().consumers ?? []) {
      if (this.#declared.has(consumer.group) || !matchPattern(consumer.topic, name, "/")) continue;
      this.#declared.set(consumer.group, prepare(consumer, name, env));
    }
  }

  declares(group: string): boolean {
    return this.#declared.has(group);
  }

  /** Creates the groups, or brings their settings into line with this deploy. */
  declare(): void {
    const groups = this.#groups;
    if (!groups.core.isJson) return;
    for (const [name, { from, settings }] of this.#declared) {
      try {
        if (!groups.has(name)) groups.create(name, from, settings);
        groups.use(name, (group, now) => {
          group.configure(settings);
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
      this.#alarmAt(Date.now() + WATCH_MS);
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
    for (const { member } of this.#running.values()) member.halt(new TidelogError("closed", "The topic was deleted"));
    this.#running.clear();
    this.#declared.clear();
  }

  #alarmAt(time: number): void {
    if (time < Infinity) this.#groups.core.timers.set("consumers", time);
  }

  #rouse(name: string): void {
    const declared = this.#declared.get(name);
    this.#running.get(name)?.news.abort();
    if (!declared || this.#running.has(name)) return;
    const { plan, run } = declared;
    // What this member holds, an earlier life of the object held: there is no need to wait for those leases.
    this.#groups.use(name, (group, now) => {
      for (const lease of group.window.leasesOf(plan.member)) abandon(group, lease, now);
    });
    const running: Running = { member: new Member(plan, this.#link(name), run), news: new AbortController() };
    this.#running.set(name, running);
    running.member.start();
  }

  #link(group: string): GroupLink {
    const { core } = this.#groups;
    const call = async <Result>(op: string, input: object, lines: string[] = []): Promise<Result> => {
      if (!core.isCurrent) throw new TidelogError("closed", "The topic was deleted");
      return (await core.call(op, { ...input, group }, { caller: TRUSTED, lines })) as Result;
    };
    const where = `Group ${JSON.stringify(group)} of ${JSON.stringify(core.name)}`;
    return {
      pull: async (request) => {
        // A turn of the event loop, in which appends get in however long the backlog is.
        await sleep(0);
        // Pulls that overlap share it.
        const running = this.#running.get(group);
        if (running?.news.signal.aborted) running.news = new AbortController();
        const news = running?.news ?? new AbortController();
        const result = await call<PullResult<string>>("groups.pull", request);
        const { deliveries, gap, retryAfter = Infinity } = result;
        for (const delivery of deliveries)
          delivery.offset = withSlot("", delivery.offset, core.partition, core.partitions);
        if (gap) console.warn(`${where}: retention took ${gap.missed} events before they were handled`);
        if (deliveries.length > 0 || news.signal.aborted) return result;
        if (retryAfter < WATCH_MS) await sleep(retryAfter, news.signal);
        else await new Promise((resolve) => news.signal.addEventListener("abort", resolve));
        return result;
      },
      ack: async (acks, lines) => ({ ...(await call<AckResult>("groups.ack", { acks }, lines)), tries: 1 }),
      failed: ({ delivery }, error) => console.error(`${where} failed at ${delivery.offset}:`, error),
      lost: ({ delivery }) => console.warn(`${where} lost its lease at ${delivery.offset}`),
      broke: (error) => {
        // The alarm starts another.
        this.#running.delete(group);
        if (core.isCurrent) console.error(`${where} stopped:`, error);
      },
    };
  }
}
