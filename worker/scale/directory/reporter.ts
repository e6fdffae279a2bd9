import { randomId } from "../../../src/protocol/names.ts";
import { type FeatureHooks, type Operation, OWN_OBJECT_ONLY, type Scope } from "../../contract/index.ts";
import type { Placed } from "../placement.ts";
import { objectName } from "../rpc.ts";
import { figuresOf } from "./figures.ts";
import { PROMPT_REPORTS, REPORT_MS, SETTLE_MS } from "./limits.ts";
import { callDirectory } from "./ref.ts";
import { type Amounts, addAmounts } from "./report.ts";

/**
 * Tells the directory about one object: after something has happened, one report at a time, and never on a caller's
 * time. It stores nothing and sets no alarm, and once the last change is reported it has no timer either.
 */
class Reporter {
  /** The one in use now: a reporter outlasts a delete, so that the reports before and after it keep their order. */
  topic: Placed;
  #counts: Amounts = {};
  #timer: ReturnType<typeof setTimeout> | null = null;
  /** When the timer fires; `Infinity` while there is nothing to report. */
  #dueAt = Infinity;
  /** The time before which only an urgent report is sent. */
  #quietUntil = 0;
  #wait = REPORT_MS;
  /** When the last few reports were sent. */
  #sentAt: number[] = [];
  /** Since the last report. */
  #commits = 0;
  #sending: Promise<unknown> = Promise.resolve();

  constructor(topic: Scope) {
    this.topic = topic as Placed;
  }

  count(name: string, amount: number, label?: string): void {
    const key = label ? `${name} ${label}` : name;
    if (Number.isFinite(amount)) this.#counts[key] = (this.#counts[key] ?? 0) + amount;
    if (name === "events") this.#commits++;
    // To subscribe to a topic that does not exist stores nothing, here or in the directory.
    if (this.topic.meta || name === "refusals") this.changed();
  }

  changed(urgent = false): void {
    if (this.#dueAt < Infinity && !urgent) return;
    const now = Date.now();
    const dueAt = Math.max(now + SETTLE_MS, urgent ? 0 : this.#quietUntil);
    if (dueAt >= this.#dueAt) return;
    clearTimeout(this.#timer);
    this.#dueAt = dueAt;
    this.#timer = setTimeout(() => this.report().catch(console.error), dueAt - now);
  }

  report(): Promise<void> {
    clearTimeout(this.#timer);
    // Until its turn comes this report covers every change, so none piles up behind a slow directory.
    this.#dueAt = 0;
    const sent = this.#sending.then(() => this.#send());
    this.#sending = sent.catch(() => {});
    return sent;
  }

  /** A busy topic stays so until a wait has brought few commits. */
  #pace(now: number): void {
    const staysBusy = this.#quietUntil > 0 && this.#commits >= PROMPT_REPORTS;
    this.#commits = 0;
    this.#sentAt = [...this.#sentAt.filter((time) => time > now - REPORT_MS), now].slice(-PROMPT_REPORTS);
    const isBusy = staysBusy || this.#sentAt.length === PROMPT_REPORTS || this.#wait > REPORT_MS;
    this.#quietUntil = isBusy ? now + this.#wait : 0;
  }

  async #send(): Promise<void> {
    const { topic } = this;
    const counts = this.#counts;
    this.#counts = {};
    this.#dueAt = Infinity;
    this.#pace(Date.now());
    try {
      const part = topic.partition === undefined ? "" : objectName(topic.name, topic.partition);
      const report = { id: randomId(), topic: topic.name, part, counts, figures: figuresOf(topic) };
      this.#wait = await callDirectory(topic.env, "report", report);
    } catch (error) {
      // They go with the next report. To keep trying would hold every topic awake while the directory is away.
      addAmounts(this.#counts, counts);
      throw error;
    }
  }
}

export const reportNow: Operation<object, void> = {
  name: "directory.report",
  right: "internal",
  effect: "inspect",
  idempotent: true,
  whileRestoring: true,
  partitions: OWN_OBJECT_ONLY,
  run: (topic) => topic.useLasting(Reporter).report(),
};

export function reporterHooks(topic: Placed): FeatureHooks {
  if (!topic.env.TIDELOG_DIRECTORY) return {};
  const reporter = topic.useLasting(Reporter);
  reporter.topic = topic;
  return {
    deleted: () => reporter.changed(true),
    counted: (name, amount, label) => reporter.count(name, amount, label),
    // This runs at each wake too, which mends whatever a crash kept the directory from hearing.
    configured: () => reporter.changed(true),
    removing: () => reporter.changed(),
    left: () => reporter.count("changed", 0),
  };
}
