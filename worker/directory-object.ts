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
  #savedAt = 0;
  #saveAt = Infinity;
  #pace = { since: 0, reports: 0, wait: REPORT_MS };

  readonly #calls: DirectoryCalls = {
    report: (report) => {
      const catalog = this.#open();
      const now = Date.now();
      if (catalog.take(report, now)) {
        if (catalog.held > MAX_HELD_TOPICS || now >= this.#savedAt + SAVE_MS) this.#save();
        else this.#saveBy(catalog.hasNewNames ? now + SAVE_NAMES_MS : this.#savedAt + SAVE_MS);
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

  /** @internal */
  override alarm(): void {
    this.#save();
  }

  #open(): Catalog {
    this.#catalog ??= new Catalog(this.ctx.storage);
    return this.#catalog;
  }

  /** An alarm costs a row, but a timer would be billed as time awake, which costs more after 0.6 s. */
  #saveBy(time: number): void {
    if (time >= this.#saveAt) return;
    this.#saveAt = time;
    void this.ctx.storage.setAlarm(time);
  }

  #save(): void {
    this.#saveAt = Infinity;
    if (this.#open().save()) this.#savedAt = Date.now();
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
