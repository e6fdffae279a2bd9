import { isRetryable } from "../../../src/handlers/with-retry.ts";
import type { BackupCursor, BackupInfo } from "../../../src/protocol/backup.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { randomId } from "../../../src/protocol/names.ts";
import type { Hooks, TableSet } from "../../kernel/index.ts";
import type { Placed } from "../placement.ts";
import { BackupBucket } from "./bucket.ts";
import { STEP_PAGES, STORE_ATTEMPTS } from "./limits.ts";
import { beginBackup, endBackup, readBackup } from "./take.ts";

/** The names of the pages that the backup under way has stored. */
export const STORING_TABLES: TableSet = {
  name: "stored pages",
  migrations: ["CREATE TABLE stored_pages (number INTEGER PRIMARY KEY, sha256 TEXT NOT NULL)"],
};

const STATE_KEY = "backups.storing";
const TIMER = "backups.store";

/** It is stored as it is, so only add to it. */
interface Job {
  keep: number;
  attempt: number;
  backup?: BackupInfo;
  /** Absent once every page is in R2. */
  after?: BackupCursor;
  /** The manifest is there too, and what is left is to delete old backups. */
  isStored?: true;
}

/** A topic's own object backs it up to R2, a few pages at each alarm, and goes on after a crash. */
export class Storing {
  readonly #topic: Placed;
  #isDeleting = false;

  readonly hooks: Hooks = {
    timers: { [TIMER]: (now) => this.#run(now) },
    dump: () => ({ tables: [STORING_TABLES], state: [STATE_KEY] }),
  };

  constructor(topic: Placed) {
    this.#topic = topic;
  }

  get isRunning(): boolean {
    return !!this.#job;
  }

  /** One that is under way goes on, and counts for this one. */
  start(keep: number): void {
    const topic = this.#topic;
    if (!topic.meta) return;
    if (!this.#job) this.#save({ keep, attempt: 1 });
    topic.timers.set(TIMER, Date.now());
  }

  /** Deletes the backups that were taken before a time, and says how many. */
  async deleteBefore(time: number): Promise<number> {
    if (this.isRunning || this.#isDeleting) {
      throw new TidelogError("unavailable", `The backups of ${quote(this.#topic.name)} are being changed: try again`);
    }
    this.#isDeleting = true;
    try {
      const bucket = new BackupBucket(this.#topic);
      const going = (await bucket.list()).filter(({ takenAt }) => Date.parse(takenAt) < time);
      await bucket.remove(going);
      return going.length;
    } finally {
      this.#isDeleting = false;
    }
  }

  get #job(): Job | undefined {
    return this.#topic.state.get<Job>(STATE_KEY);
  }

  /** A delete or a restore has ended the job, and what was in flight then must store nothing. */
  #save(job: Job | undefined): void {
    if (this.#topic.isCurrent) this.#topic.state.set(STATE_KEY, job);
  }

  async #run(now: number): Promise<number | undefined> {
    // A page that is found to be there must not be deleted before a manifest names it.
    if (this.#isDeleting) return now + 1000;
    for (let steps = 0; steps < STEP_PAGES && this.#topic.isCurrent && this.#job; steps++) {
      const job = this.#job;
      try {
        this.#save(await this.#step(job));
      } catch (error) {
        // The timer tries these again: they are R2's, or pass by themselves.
        if (!(error instanceof TidelogError) || isRetryable(error)) throw error;
        const tryAgain = error.code === "conflict" && !job.isStored && job.attempt < STORE_ATTEMPTS;
        if (!tryAgain) console.error(`The backup of ${quote(this.#topic.name)} to R2 has failed:`, error);
        this.#save(tryAgain ? { keep: job.keep, attempt: job.attempt + 1 } : undefined);
      }
    }
    return this.#topic.isCurrent && this.#job ? now : undefined;
  }

  /** Gives the job as it is afterwards. */
  async #step(job: Job): Promise<Job | undefined> {
    const topic = this.#topic;
    const { sql, tables } = topic;
    const { backup, after } = job;
    const [bucket, self] = [new BackupBucket(topic), topic.reach(topic.name)];
    if (!backup) {
      tables.open(STORING_TABLES);
      sql.exec("DELETE FROM stored_pages");
      return { ...job, backup: await self.call(beginBackup, { id: randomId() }), after: { part: 0 } };
    }
    if (after) {
      const { text, next } = await self.call(readBackup, { id: backup.id, after });
      const sha256 = await bucket.addPage(text);
      if (!topic.isCurrent) return undefined;
      // In the same turn as the cursor, so that a crash leaves both or neither.
      sql.exec("INSERT INTO stored_pages VALUES (NULL, ?)", sha256);
      this.#save({ ...job, after: next });
      return this.#job;
    }
    if (!job.isStored) {
      const pages = Array.from(sql.exec("SELECT sha256 FROM stored_pages ORDER BY number").raw<[string]>());
      await bucket.addManifest(backup, pages.flat());
      await self.call(endBackup, { id: backup.id });
      return { ...job, isStored: true };
    }
    await bucket.remove((await bucket.list()).slice(0, -job.keep));
    return undefined;
  }
}
