import type { ErasureStatus } from "../../../src/protocol/erasure.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { Scope } from "../../contract/index.ts";
import {
  ERASURE_TABLES,
  type Erasure,
  type ErasureSteps,
  fingerprint,
  overloaded,
  type Selector,
  type TableSet,
} from "../../kernel/index.ts";
import { eraseFromLog, recordUnseen } from "./from-log.ts";
import { KEPT_ERASURES, MAX_WAITING_ERASURES } from "./limits.ts";

/** `job` names a key or an author, so it goes once the erasure is complete. `target` is its fingerprint. */
export const JOB_TABLES: TableSet = {
  name: "erasure jobs",
  migrations: [
    `CREATE TABLE erasure_jobs (
      seq INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, target TEXT NOT NULL, erased INTEGER NOT NULL, job TEXT
    )`,
  ],
};

/** It is stored as it is, so only add to it. */
interface Job {
  selector: Selector;
  /** Set once what was waiting to be appended has been withdrawn. */
  upTo?: number;
  /** How far the log has been gone through. */
  after?: number;
  isInherited?: true;
}

type Stored = { seq: number; id: string; target: string; erased: number; job: string | null };

/** A log's erasures. They run one after the other, a bounded step at a time, and go on after a crash. */
export class Jobs {
  readonly #topic: Scope;
  #steps: Iterator<(() => Promise<void>) | undefined> | undefined;
  /** What the last step left to be awaited. */
  #awaited: (() => Promise<void>) | undefined;

  constructor(topic: Scope) {
    this.#topic = topic;
  }

  /**
   * Takes the first step at once, which is all that a small erasure needs. An id that is known starts nothing, and must
   * come with what was `asked` the first time.
   */
  start(id: string, job: Job, asked: Selector = job.selector): ErasureStatus {
    const topic = this.#topic;
    const target = fingerprint(JSON.stringify(asked));
    const known = this.#find("id = ?", id);
    if (known && known.target !== target) {
      throw new TidelogError("conflict", `The erasure ${quote(id)} was of other events: give this one another id`);
    }
    if (known) return this.status(id);
    topic.transaction(() => {
      for (const tables of [ERASURE_TABLES, JOB_TABLES]) topic.tables.open(tables);
      const query = "INSERT INTO erasure_jobs VALUES (NULL, ?, ?, 0, ?) RETURNING seq";
      const { seq } = topic.sql.exec<{ seq: number }>(query, id, target, JSON.stringify(job)).one();
      if (seq - (this.#next() as Stored).seq >= MAX_WAITING_ERASURES) throw overloaded();
      topic.erasures.askedAt = Date.now();
    });
    try {
      if (!this.#steps) this.#step();
    } finally {
      if (this.#next()) topic.timers.set("erasure", Date.now());
    }
    return this.status(id);
  }

  status(id: string): ErasureStatus {
    const found = this.#find("id = ?", id);
    if (found) return { id, erased: found.erased, complete: found.job === null };
    throw new TidelogError("not_found", `${quote(this.#topic.name)} has no erasure ${quote(id)}`);
  }

  /** The timer. */
  async run(now: number): Promise<number | undefined> {
    const awaited = this.#awaited;
    this.#awaited = undefined;
    await awaited?.().catch((error) => {
      this.#steps = undefined;
      throw error;
    });
    if (!this.#topic.isCurrent) return undefined;
    this.#step();
    return this.#next() && now;
  }

  #step(): void {
    const topic = this.#topic;
    // Events that wait for their commit have been promised the next positions, of which a record would take one.
    topic.flush();
    for (const check of topic.hooks.checkErasure) check();
    const { last } = topic.erasures;
    const steps = this.#steps ?? this.#carryOut()[Symbol.iterator]();
    this.#steps = undefined;
    const { done, value } = topic.transaction(() => steps.next());
    if (!done) [this.#steps, this.#awaited] = [steps, value];
    if (topic.erasures.last === last) return;
    topic.sockets.announce();
    topic.count("changed", 0);
  }

  *#carryOut(): ErasureSteps {
    const topic = this.#topic;
    const stored = this.#next();
    if (!stored) return;
    const { seq, id } = stored;
    const job: Job = JSON.parse(stored.job as string);
    const { selector, isInherited } = job;
    let { erased } = stored;
    const save = (left: Job | undefined): unknown =>
      topic.sql.exec(
        "UPDATE erasure_jobs SET erased = ?, job = ? WHERE seq = ?",
        erased,
        left ? JSON.stringify(left) : null,
        seq,
      );

    if (job.upTo === undefined) {
      for (const withdraw of topic.hooks.withdraw) yield* withdraw(selector);
      job.upTo = topic.log.tail;
    }
    const erasure: Erasure = { id, selector, upTo: job.upTo, isInherited };
    if (job.after === undefined) topic.erasures.recordNames(selector, job.upTo);
    while ((job.after ?? -1) < job.upTo) {
      const { after, taken } = eraseFromLog(topic, erasure, job.after ?? 0);
      job.after = after;
      erased += taken;
      if (after === job.upTo) recordUnseen(topic, erasure, erased);
      save(job);
      if (after < job.upTo) yield;
    }
    for (const erase of topic.hooks.erase) yield* erase(erasure);
    save(undefined);
    topic.sql.exec("DELETE FROM erasure_jobs WHERE seq <= ?", seq - KEPT_ERASURES);
  }

  #next(): Stored | undefined {
    return this.#find("job IS NOT NULL ORDER BY seq LIMIT 1");
  }

  #find(condition: string, ...values: string[]): Stored | undefined {
    const { sql, tables } = this.#topic;
    if (!tables.has(JOB_TABLES)) return undefined;
    return sql.exec<Stored>(`SELECT * FROM erasure_jobs WHERE ${condition}`, ...values).toArray()[0];
  }
}
