import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { MAX_DATABASE_BYTES, ROW_CHARS } from "../../src/protocol/limits.ts";
import type { Caller } from "../auth/caller.ts";
import type { Part } from "../capability.ts";
import { storageFull } from "../http/problem.ts";
import type { TopicCore } from "../topic/core.ts";
import { findId, idKey, rememberId } from "./ids.ts";
import type { Message } from "./message.ts";
import { Row, SEPARATOR } from "./row.ts";

/** The position of an event that is scheduled, and so has none yet. */
export const SCHEDULED = 0;

export interface Placement {
  position: number;
  /** Its id was there already, and `position` is the first one's. */
  duplicate?: true;
}

/** The one append path: one transaction's worth of messages, from however many requests. */
export class Commit {
  readonly #core: TopicCore;
  readonly #isFull: boolean;
  /** The parts that have each hook, so that an event does not visit them all. */
  readonly #admitting: Part[];
  readonly #placing: Part[];
  readonly #pending: (string | Uint8Array)[] = [];

  constructor(core: TopicCore) {
    this.#core = core;
    this.#admitting = core.parts.filter((part) => part.admit);
    this.#placing = core.parts.filter((part) => part.placed);
    this.#isFull = core.sql.databaseSize >= (Number(core.env.TIDELOG_MAX_BYTES) || MAX_DATABASE_BYTES);
  }

  /** The position of the last message, those of this commit included. */
  get tail(): number {
    return this.#core.log.tail + this.#pending.length;
  }

  /**
   * Appends all of `messages` or, by throwing before it has written anything, none. `admitted` is for messages that
   * passed the parts' checks when they were first taken, as a scheduled event did.
   */
  append(messages: Message[], caller: Caller, admitted = false): Placement[] {
    const core = this.#core;
    // For each id that a publisher chose: where it is. Within the batch too, the first of two counts.
    let known: Map<string, number | undefined> | undefined;
    const fresh = messages.filter(({ hasOwnId, event }) => {
      if (!hasOwnId || !event) return true;
      const key = idKey(caller.subject, event);
      known ??= new Map();
      return !known.has(key) && known.set(key, findId(core, key)).get(key) === undefined;
    });
    if (fresh.length > 0) this.refuseUnlessWritable();
    if (fresh.length > 0 && !admitted) this.#admit(fresh, caller);

    return messages.map((message) => {
      if (!message.hasOwnId || !message.event) return { position: this.#place(message, caller) };
      const key = idKey(caller.subject, message.event);
      const first = known?.get(key);
      if (first !== undefined) {
        core.count("duplicates", 1);
        return { position: first, duplicate: true };
      }
      const position = this.#place(message, caller);
      known?.set(key, position);
      rememberId(core, key, position, message.event.type);
      return { position };
    });
  }

  /** Appends pieces of a byte stream, a row each. */
  appendBytes(pieces: Uint8Array[]): void {
    this.refuseUnlessWritable();
    this.#pending.push(...pieces);
  }

  /** Runs one request's work. If it throws, its writes and its messages are undone, and the others stand. */
  attempt<T>(work: (commit: Commit) => T): T {
    const before = this.#pending.length;
    try {
      return this.#core.transaction(() => work(this));
    } catch (error) {
      this.#pending.length = before;
      throw error;
    }
  }

  /** Packs the messages into rows and stores them. */
  write(): Row[] {
    const { log } = this.#core;
    const pending = this.#pending;
    const time = log.now();
    const rows: Row[] = [];
    for (let from = 0, to = 1; from < pending.length; from = to++) {
      let body = pending[from] as string | Uint8Array;
      if (typeof body === "string") {
        for (let size = body.length; to < pending.length; to++) {
          size += (pending[to] as string).length + SEPARATOR.length;
          if (size > ROW_CHARS) break;
        }
        body = pending.slice(from, to).join(SEPARATOR);
      }
      rows.push(new Row(log.tail + to, to - from, time, body));
    }
    for (const row of rows) log.add(row);
    return rows;
  }

  refuseUnlessWritable(): void {
    const core = this.#core;
    if (core.meta?.closed) {
      const details = { tail: core.offsetAt(this.tail) };
      throw new TidelogError("topic_closed", `${quote(core.name)} is closed and takes no more events`, { details });
    }
    if (this.#isFull) throw storageFull();
  }

  #admit(messages: Message[], caller: Caller): void {
    const { settings, name } = this.#core;
    if (!settings.keyed && messages.some(({ event }) => event?.expectedversion != null)) {
      throw new TidelogError("not_enabled", `expectedVersion needs the setting { "keyed": true } on ${quote(name)}`);
    }
    for (const part of this.#admitting) part.admit?.(messages, caller);
  }

  #place(message: Message, caller: Caller): number {
    const { parts } = this.#core;
    if (message.event?.deliverat != null && parts.some((part) => part.defer?.(message, caller))) return SCHEDULED;
    this.#pending.push(message.text);
    const position = this.tail;
    for (const part of this.#placing) part.placed?.(message, position);
    return position;
  }
}
