import { MAX_QUEUED_CHARS } from "../../src/protocol/limits.ts";
import { overloaded } from "../http/problem.ts";
import type { TopicCore } from "../topic/core.ts";
import { Commit } from "./commit.ts";
import { PublishLimiter } from "./publish-limiter.ts";
import type { Row } from "./row.ts";

interface Waiting {
  work(commit: Commit): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** Two writers within this long make the topic busy, and it stays so for as long again. */
const BUSY_MS = 20;

/**
 * Joins the appends that arrive together into one transaction, one row and one frame. A lone writer is committed at
 * once; only when several are active does a commit wait a turn of the event loop for the others.
 */
export class Appender {
  readonly limiter: PublishLimiter;
  readonly #core: TopicCore;
  #waiting: Waiting[] = [];
  #size = 0;
  #lastWriter: unknown;
  #lastWriteAt = 0;
  #busyUntil = 0;

  constructor(core: TopicCore) {
    this.#core = core;
    this.limiter = new PublishLimiter(core);
  }

  /**
   * Runs `work` in the next commit, in the order of these calls, and resolves with its result. Whatever it writes
   * commits with what it appends, or not at all. `size` is the text that it holds meanwhile; `writer` tells its
   * socket from others. The platform holds every answer back until the commit is durable.
   */
  submit<T>(work: (commit: Commit) => T, size = 0, writer: unknown = work): Promise<T> {
    if (this.#size > 0 && this.#size + size > MAX_QUEUED_CHARS) return Promise.reject(overloaded());
    this.#size += size;
    const now = Date.now();
    if (writer !== this.#lastWriter && now - this.#lastWriteAt < BUSY_MS) this.#busyUntil = now + BUSY_MS;
    this.#lastWriter = writer;
    this.#lastWriteAt = now;
    return new Promise<T>((resolve, reject) => {
      if (this.#waiting.push({ work, resolve, reject }) > 1) return;
      if (now < this.#busyUntil) setTimeout(() => this.flush(), 0);
      else queueMicrotask(() => this.flush());
    });
  }

  /** Commits what is waiting, now. */
  flush(): void {
    const core = this.#core;
    const waiting = this.#waiting;
    if (waiting.length === 0) return;
    this.#waiting = [];
    this.#size = 0;
    const answers: (() => void)[] = [];
    let rows: Row[];
    try {
      if (!core.isCurrent) throw overloaded();
      rows = core.transaction(() => {
        const commit = new Commit(core);
        for (const { work, resolve, reject } of waiting) {
          try {
            const result = commit.attempt(work);
            answers.push(() => resolve(result));
          } catch (error) {
            answers.push(() => reject(error));
          }
        }
        this.limiter.save();
        return commit.write();
      });
    } catch (error) {
      for (const { reject } of waiting) reject(error);
      return;
    }
    for (const answer of answers) answer();
    if (rows.length > 0) this.#committed(rows);
  }

  #committed(rows: Row[]): void {
    const core = this.#core;
    core.lifetime.touch();
    for (const row of rows) {
      core.count("events", row.count);
      core.count("bytes", row.body.length);
    }
    for (const part of core.parts) {
      try {
        part.committed?.(rows);
      } catch (error) {
        // The events are stored, and the other parts must still hear of them.
        console.error(error);
      }
    }
  }
}

export function sizeOf(lines: string[]): number {
  return lines.reduce((size, line) => size + line.length, 0);
}
