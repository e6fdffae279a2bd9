import { DurableObject } from "cloudflare:workers";
import { type TidelogEnv, unknownCall } from "./kernel/index.ts";
import { Catalog } from "./scale/directory/catalog.ts";
import {
  MAX_HELD_TOPICS,
  REPORT_MS,
  REPORTS_PER_SECOND,
  SAVE_MS,
  SAVE_NAMES_MS,
  SLOWEST_REPORT_MS,
} from "./scale/directory/limits.ts";
import { listTopics } from "./scale/directory/listing.ts";
import type { DirectoryCalls } from "./scale/directory/ref.ts";
import { type Answer, toAnswer } from "./scale/rpc.ts";

/** The Durable Object that lists topics and adds up their metrics. Export it and bind it as `TIDELOG_DIRECTORY`. */
export class TidelogDirectory extends DurableObject<TidelogEnv> {
  #catalog: Catalog | undefined;
  #timer: ReturnType<typeof setTimeout> | null = null;
  #saveAt = Infinity;
  #pace = { since: 0, reports: 0, wait: REPORT_MS };

  readonly #calls: DirectoryCalls = {
    report: (report) => {
      const catalog = this.#open();
      const now = Date.now();
      if (catalog.take(report, now)) {
        if (catalog.held > MAX_HELD_TOPICS) this.#save();
        else this.#saveBy(now + (catalog.hasNewNames ? SAVE_NAMES_MS : SAVE_MS));
      }
      return this.#nextWait(now);
    },
    read: ({ prefix, after, limit, saved }) => {
      const catalog = this.#open();
      if (saved || catalog.hasNewNames) this.#save();
      return { ...listTopics(catalog.entries(prefix, after), limit, Date.now()), ...catalog.totals };
    },
  };

  /** @internal */
  call(op: keyof DirectoryCalls, input: unknown): Promise<Answer> {
    return toAnswer(() => {
      if (!Object.hasOwn(this.#calls, op)) throw unknownCall(op);
      return this.#calls[op](input as never);
    });
  }

  #open(): Catalog {
    this.#catalog ??= new Catalog(this.ctx.storage);
    return this.#catalog;
  }

  /** A timer, unlike an alarm, writes nothing, and keeps what is unsaved in memory until it has run. */
  #saveBy(time: number): void {
    if (time >= this.#saveAt) return;
    clearTimeout(this.#timer);
    this.#saveAt = time;
    this.#timer = setTimeout(() => this.#save(), time - Date.now());
  }

  #save(): void {
    clearTimeout(this.#timer);
    this.#saveAt = Infinity;
    this.#open().save();
  }

  /** In one wait each busy topic reports once, so the reports in it say how many there are. */
  #nextWait(now: number): number {
    const { since, reports, wait } = this.#pace;
    if (now - since >= wait) {
      const needed = (((reports * wait) / (now - since)) * 1000) / REPORTS_PER_SECOND;
      this.#pace = { since: now, reports: 0, wait: Math.min(Math.max(needed, REPORT_MS), SLOWEST_REPORT_MS) };
    }
    this.#pace.reports++;
    return this.#pace.wait;
  }
}
