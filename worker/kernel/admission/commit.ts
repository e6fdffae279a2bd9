import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { ROW_CHARS } from "../../../src/protocol/limits.ts";
import { type Caller, TRUSTED } from "../caller.ts";
import { storageFull } from "../errors.ts";
import type { HookLists } from "../hooks.ts";
import type { Message } from "../log/message.ts";
import type { Receipt } from "../log/receipts.ts";
import { Row, SEPARATOR } from "../log/row.ts";
import { type Placement, SCHEDULED, type Topic, type Write } from "../topic.ts";
import { findId, idKey, rememberId } from "./ids.ts";
import type { RateLimiter } from "./rate-limiter.ts";
import { refuseUnlessAccepted } from "./screening.ts";

/** For each id that a publisher chose: where it is. Within a batch too, the first of two counts. */
type KnownIds = Map<string, number | undefined>;

/** The one admission path: one transaction's worth of writes, from however many callers. */
export class Commit implements Write {
  readonly receipts: Receipt[] = [];
  readonly #topic: Topic;
  readonly #limiter: RateLimiter;
  readonly #hasRoom: boolean;
  readonly #admit: HookLists["admit"];
  readonly #placing: HookLists["placing"];
  readonly #placed: HookLists["placed"];
  readonly #pending: (string | Uint8Array)[] = [];
  #caller = TRUSTED;
  /** Whether the caller's messages must have been accepted by a judge. */
  #isJudged = false;

  constructor(topic: Topic, limiter: RateLimiter, hasRoom: boolean) {
    this.#topic = topic;
    this.#limiter = limiter;
    this.#hasRoom = hasRoom;
    this.#admit = topic.hooks.admit;
    this.#placing = topic.hooks.placing;
    this.#placed = topic.hooks.placed;
  }

  get tail(): number {
    return this.#topic.log.tail + this.#pending.length;
  }

  /** Runs one caller's work. If it throws, the others' stands. */
  runFor<T>(caller: Caller, isJudged: boolean, work: (write: Write) => T): T {
    this.#caller = caller;
    this.#isJudged = isJudged;
    return this.attempt(() => work(this));
  }

  rehearse(messages: Message[], caller: Caller, isJudged: boolean): void {
    this.#caller = caller;
    this.#isJudged = isJudged;
    this.#check(messages, true);
  }

  append(messages: Message[]): Placement[] {
    // A message can be refused when those before it have been placed.
    return messages.length > 1 ? this.attempt(() => this.#append(messages)) : this.#append(messages);
  }

  #append(messages: Message[]): Placement[] {
    const topic = this.#topic;
    const known = this.#check(messages, false);
    return messages.map((message) => {
      if (!message.hasOwnId || !message.event) return { position: this.#deferOrPlace(message) };
      const key = idKey(this.#caller.subject, message.event);
      const first = known?.get(key);
      if (first !== undefined) {
        topic.count("duplicates", 1);
        return { position: first, duplicate: true };
      }
      const position = this.#deferOrPlace(message);
      known?.set(key, position);
      rememberId(topic, key, position, message.event.type);
      return { position };
    });
  }

  appendBytes(pieces: Uint8Array[]): void {
    if (this.#isJudged) throw new TidelogError("rejected", `${quote(this.#topic.name)} has a rule, and takes no bytes`);
    this.admitOther();
    this.#pending.push(...pieces);
  }

  admitOther(): void {
    this.#limiter.charge(this.#caller, 1);
    this.#refuseUnlessWritable();
  }

  appendAdmitted(message: Message): number {
    this.refuseIfClosed();
    return this.#place(message);
  }

  attempt<T>(work: () => T): T {
    const [messages, receipts] = [this.#pending.length, this.receipts.length];
    try {
      return this.#topic.transaction(work);
    } catch (error) {
      this.#pending.length = messages;
      this.receipts.length = receipts;
      throw error;
    }
  }

  refuseIfClosed(): void {
    const topic = this.#topic;
    if (!topic.meta?.closed) return;
    const details = { tail: topic.offsetAt(this.tail) };
    throw new TidelogError("topic_closed", `${quote(topic.name)} is closed and takes no more events`, { details });
  }

  /** Packs the messages into rows and stores them. */
  store(): Row[] {
    const { log } = this.#topic;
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
    for (const row of rows) log.add(row, row === rows.at(-1) ? this.receipts : []);
    return rows;
  }

  /** A duplicate stores nothing, so it gets its first answer from a topic that is closed or full too. */
  #check(messages: Message[], isRehearsal: boolean): KnownIds | undefined {
    // What has been screened was charged then.
    if (!messages[0]?.verdict) this.#limiter.charge(this.#caller, messages.length, isRehearsal);
    let known: KnownIds | undefined;
    const fresh = messages.filter(({ hasOwnId, event }) => {
      if (!hasOwnId || !event) return true;
      const key = idKey(this.#caller.subject, event);
      known ??= new Map();
      return !known.has(key) && known.set(key, findId(this.#topic, key)).get(key) === undefined;
    });
    if (fresh.length === 0) return known;
    this.#refuseUnlessWritable();
    if (this.#isJudged) refuseUnlessAccepted(fresh);
    for (const admit of this.#admit) admit(fresh, this.#caller);
    return known;
  }

  #refuseUnlessWritable(): void {
    this.refuseIfClosed();
    if (!this.#hasRoom) throw storageFull();
  }

  #deferOrPlace(message: Message): number {
    const isLater = message.event?.deliverat != null;
    if (isLater && this.#topic.hooks.defer.some((defer) => defer(message, this.#caller))) return SCHEDULED;
    return this.#place(message);
  }

  #place(message: Message): number {
    const position = this.tail + 1;
    const place = { caller: this.#caller, position, uncommitted: this.#pending as string[] };
    for (const placing of this.#placing) placing(message, place);
    this.#pending.push(message.text);
    for (const placed of this.#placed) placed(message, position);
    return position;
  }
}
