import { MAX_QUEUED_CHARS } from "../../../src/protocol/limits.ts";
import { overloaded } from "../errors.ts";
import type { Row } from "../log/row.ts";
import type { CallContext } from "../operation.ts";
import type { Topic, Write } from "../topic.ts";
import { Commit } from "./commit.ts";
import type { RateLimiter } from "./rate-limiter.ts";
import type { Room } from "./room.ts";

interface Waiting {
  context: CallContext;
  isJudged: boolean;
  work(write: Write): unknown;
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
  readonly #topic: Topic;
  readonly #limiter: RateLimiter;
  readonly #room: Room;
  #waiting: Waiting[] = [];
  #size = 0;
  #lastWriter: string | undefined;
  #lastWriteAt = 0;
  #busyUntil = 0;

  constructor(topic: Topic, limiter: RateLimiter, room: Room) {
    this.#topic = topic;
    this.#limiter = limiter;
    this.#room = room;
  }

  /** The platform holds every answer back until the commit is durable. */
  submit<T>(context: CallContext, work: (write: Write) => T, size: number, isJudged: boolean): Promise<T> {
    const { writer } = context;
    if (this.#size > 0 && this.#size + size > MAX_QUEUED_CHARS) return Promise.reject(overloaded());
    this.#size += size;
    const now = Date.now();
    const isAnother = writer === undefined || writer !== this.#lastWriter;
    if (isAnother && now - this.#lastWriteAt < BUSY_MS) this.#busyUntil = now + BUSY_MS;
    this.#lastWriter = writer;
    this.#lastWriteAt = now;
    return new Promise<T>((resolve, reject) => {
      if (this.#waiting.push({ context, isJudged, work, resolve, reject }) > 1) return;
      if (now < this.#busyUntil) setTimeout(() => this.flush(), 0);
      else queueMicrotask(() => this.flush());
    });
  }

  /** Commits what is waiting, if these events may be among it. */
  flushIfRepeated({ caller, lines }: CallContext): void {
    const isSame = ({ context }: Waiting): boolean =>
      context.lines[0] === lines[0] && context.caller.subject === caller.subject;
    if (this.#waiting.some(isSame)) this.flush();
  }

  /** Commits what is waiting, now. */
  flush(): void {
    const topic = this.#topic;
    const waiting = this.#waiting;
    if (waiting.length === 0) return;
    this.#waiting = [];
    this.#size = 0;
    const answers: (() => void)[] = [];
    let rows: Row[];
    try {
      if (!topic.isCurrent) throw overloaded();
      const commit = new Commit(topic, this.#limiter, this.#room.make());
      rows = topic.transaction(() => {
        for (const { context, isJudged, work, resolve, reject } of waiting) {
          try {
            // The caller may have been revoked while this write waited.
            topic.access.check(context.caller);
            const result = commit.runFor(context.caller, isJudged, work);
            answers.push(() => resolve(result));
          } catch (error) {
            answers.push(() => reject(error));
          }
        }
        this.#limiter.save();
        return commit.store();
      });
    } catch (error) {
      for (const { reject } of waiting) reject(error);
      return;
    }
    for (const answer of answers) answer();
    if (rows.length > 0) this.#committed(rows);
  }

  #committed(rows: Row[]): void {
    const topic = this.#topic;
    for (const row of rows) {
      topic.count("events", row.count);
      topic.count("bytes", row.body.length);
    }
    for (const committed of topic.hooks.committed) {
      try {
        committed(rows);
      } catch (error) {
        // The events are stored, and the other features must still hear of them.
        console.error(error);
      }
    }
  }
}
