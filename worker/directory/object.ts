import { DurableObject } from "cloudflare:workers";
import { toProblem } from "../../src/protocol/errors.ts";
import { toPublicError, unknownCall } from "../http/problem.ts";
import type { TidelogEnv } from "../options.ts";
import type { Answer } from "../topic/ref.ts";
import { Ledger, type Totals } from "./ledger.ts";
import { MAX_HELD_TOPICS, REPORT_MS, REPORTS_PER_SECOND, SAVE_MS, SAVE_NAMES_MS, SLOWEST_REPORT_MS } from "./limits.ts";
import { type Listing, listTopics } from "./listing.ts";
import type { Report } from "./report.ts";

export interface DirectoryQuery {
  prefix: string;
  after: string;
  limit: number;
  /** Write first, so that no crash can take a counter back below what this answer says. */
  saved?: boolean;
}

export interface DirectoryCalls {
  /** Answers with how long the topic should wait before its next report. */
  report(report: Report): number;
  read(query: DirectoryQuery): Listing & Totals;
}

/** The Durable Object that lists topics and adds up their metrics. Export it and bind it as `TIDELOG_DIRECTORY`. */
export class TidelogDirectory extends DurableObject<TidelogEnv> {
  #ledger: Ledger | undefined;
  #timer: ReturnType<typeof setTimeout> | null = null;
  #saveAt = Infinity;
  #pace = { since: 0, reports: 0, wait: REPORT_MS };

  readonly #calls: DirectoryCalls = {
    report: (report) => {
      const ledger = this.#open();
      const now = Date.now();
      if (ledger.take(report, now)) {
        if (ledger.held > MAX_HELD_TOPICS) this.#save();
        else this.#saveBy(now + (ledger.hasNewNames ? SAVE_NAMES_MS : SAVE_MS));
      }
      return this.#nextWait(now);
    },
    read: ({ prefix, after, limit, saved }) => {
      const ledger = this.#open();
      if (saved || ledger.hasNewNames) this.#save();
      return { ...listTopics(ledger.entries(prefix, after), limit, Date.now()), ...ledger.totals };
    },
  };

  /** @internal The one RPC method. An error crosses RPC without its members, so it is returned as data. */
  call(op: keyof DirectoryCalls, input: unknown): Answer {
    try {
      if (!Object.hasOwn(this.#calls, op)) throw unknownCall(op);
      return { result: this.#calls[op](input as never) };
    } catch (error) {
      return { error: toProblem(toPublicError(error)) };
    }
  }

  #open(): Ledger {
    this.#ledger ??= new Ledger(this.ctx.storage);
    return this.#ledger;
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
