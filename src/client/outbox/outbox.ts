import { isThenable } from "../../events/propagation.ts";
import { checkCount, checkFunction } from "../../handlers/options.ts";
import { checkRetryPolicy, type RetryPolicy } from "../../handlers/retry-policy.ts";
import { TidelogError } from "../../protocol/errors.ts";
import { randomId } from "../../protocol/names.ts";
import type { Offset } from "../../protocol/offset.ts";
import { MAX_OUTBOX_CHARS, MAX_OUTBOX_EVENTS } from "../limits.ts";
import type { Links } from "../link/links.ts";
import type { EventLine } from "../outgoing.ts";
import type { Session } from "../session.ts";
import type { AppTransaction, StoreTransaction } from "../store/store.ts";
import { isStall } from "../store/watchdog.ts";
import { abortable, checkSignal, ignore, Notifier, onAbort } from "../waiting.ts";
import { abandonCalls, outcomeUnknown, releaseCalls, watchAbort } from "./calls.ts";
import { Refusals } from "./refusals.ts";
import {
  type Entry,
  idOf,
  type Producer,
  type Published,
  putRow,
  type Row,
  readRow,
  toRows,
  writeRows,
} from "./rows.ts";
import { Sender, type SenderOwner } from "./sender.ts";

export interface AddOptions {
  /** Resolve when the event is in the log, rather than in the outbox. */
  awaitsLog?: boolean;
  signal?: AbortSignal;
  transaction?: AppTransaction;
}

/** Events on their way to the log. The store holds them; this mirrors it, and has a sender send each topic's. */
export class Outbox implements SenderOwner {
  declare readonly session: Session;
  declare readonly links: Links;
  declare readonly retry: RetryPolicy;
  declare readonly refusals: Refusals;
  /** The rows in the store, whoever wrote them, in the order of sending. */
  readonly rows: Map<string, Row> = new Map();
  /** Told of each row that has entered or left `rows`. */
  readonly watchers: Set<(row: Row) => void> = new Set();
  /** Woken when events have entered or left the outbox or the refused ones. */
  readonly turnover: Notifier = new Notifier();
  /** Tells other tabs that the stored outbox is changing. */
  announce: () => void = ignore;
  /** Events that are in `rows` or about to be. */
  pending = 0;
  #chars = 0;
  #reported = 0;
  readonly #limit: number;
  /** New at each start, so that a database that was lost or copied never reuses a number. */
  readonly #page = randomId();
  /** Its id starts with `#page`. */
  readonly #producer: Producer = { id: this.#page, seq: 0 };
  readonly #senders = new Map<string, Sender>();
  /** For each topic, this producer's rows that are still in the store. */
  readonly #own = new Map<string, Set<Row>>();
  /** For each topic, the last call that waits for an async schema. Later ones wait behind it. */
  readonly #turns = new Map<string, Promise<void>>();
  /** Entries that will go in the transaction that is now starting. */
  #batch: Entry[] | undefined;
  #finished: Row[] | undefined;
  /** Rows that were made while the store was silent, and are only in memory. */
  readonly #unstored = new Set<Row>();
  /** Rows that the store has failed to delete. */
  readonly #undeleted: Row[] = [];

  constructor(session: Session, links: Links) {
    const { retry, fallback, limit = MAX_OUTBOX_EVENTS } = session.options.outbox ?? {};
    if (fallback) checkFunction(fallback, "outbox.fallback");
    this.session = session;
    this.links = links;
    this.retry = retry ? checkRetryPolicy(retry) : session.reconnect;
    this.refusals = new Refusals(session, () => {
      this.announce();
      this.turnover.notify();
    });
    this.#limit = checkCount(limit, "outbox.limit");
    onAbort(session.signal, () => {
      for (const row of this.rows.values()) abandonCalls(row, this.session.signal);
      this.turnover.notify();
    });
  }

  add(topic: string, event: EventLine | Promise<EventLine>, options: AddOptions): Promise<Published> {
    const turn = this.#turns.get(topic);
    if (!isThenable(event) && (!turn || options.transaction)) return this.#accept(topic, event, options);
    return new Promise((resolve, reject) => {
      Promise.resolve(event).catch(reject);
      const mine = Promise.resolve(turn)
        .then(() => event)
        .then((line) => resolve(this.#accept(topic, line, options)), ignore)
        .then(() => {
          if (this.#turns.get(topic) === mine) this.#turns.delete(topic);
          this.turnover.notify();
        });
      this.#turns.set(topic, mine);
    });
  }

  /** Brings `rows` into line with the store, where other tabs add and remove rows too. */
  async sync(): Promise<void> {
    const { session } = this;
    if (this.#undeleted.length) this.#settle([]);
    await session.store.transact("readwrite", async (transaction) => {
      await this.#catchUp(transaction);
      const keys = await transaction.keys(session.key("outbox"));
      const id = this.#page;
      const unknown = keys.filter((key) => !this.rows.has(key) && !key.includes(id));
      const stored = new Set(keys);
      // This page's own rows stay until the server has answered for them, because calls wait for that.
      const gone = [...this.rows.values()].filter((row) => !row.producer.startsWith(id) && !stored.has(row.key));
      this.#remove(gone);
      for (const row of await Promise.all(unknown.map((key) => readRow(transaction, key)))) {
        if (this.rows.has(row.key)) continue;
        this.#count(row.entries, 1);
        this.#admit(row);
      }
      this.refusals.count = (await this.refusals.keys(transaction)).length;
    });
    this.#report();
  }

  async flush(signal?: AbortSignal): Promise<void> {
    await this.sync();
    while (this.pending || this.#turns.size) {
      checkSignal(this.session.signal);
      await abortable(this.turnover.wait(), signal);
    }
  }

  /** Moves refused events back into the outbox, with their old ids. */
  async resend(id?: string): Promise<number> {
    let rows!: Row[];
    await this.session.store
      .transact("readwrite", async (transaction) => {
        const written: Row[] = [];
        for (const [run, producer] of await this.refusals.take(transaction, id)) {
          written.push(...(await this.#writeRows(transaction, () => run, producer)));
        }
        rows = written;
      })
      .catch((error) => {
        // Rows that may yet commit have to be sent, or later ones would settle their numbers.
        if (!(rows && isStall(error))) throw error;
      });
    const entries = rows.flatMap((row) => row.entries);
    this.#count(entries, 1);
    this.#committed(rows);
    await this.sync().catch(ignore);
    return entries.length;
  }

  settled(topic: string, producer: string): number | undefined {
    // Only a row's writer says so. Were another tab to, the topic would forget outcomes that calls here wait for.
    const first = producer === this.#producer.id && this.#own.get(topic)?.values().next().value;
    return (first && (first.entries[0] as Entry).seq - 1) || undefined;
  }

  conclude(entry: Entry, error?: TidelogError, offset?: Offset, duplicate?: true): void {
    const row = entry.row as Row;
    if (entry.done || this.session.signal.aborted) return;
    entry.done = true;
    entry.error = error;
    entry.offset = offset;
    // Later events go under a new id and settle nothing of this one's, so the topic goes on knowing if it has this event.
    if (error?.code === "outcome_unknown") this.#producer.id = `${this.#page}.${this.#producer.seq}`;
    // A refusal is told later, once the event has been set aside.
    if (!error) entry.resolve?.({ id: idOf(entry), offset: offset as Offset, ...(duplicate && { duplicate }) });
    if (--row.open) return;
    if (this.#finished) this.#finished.push(row);
    else this.#settle([row]);
  }

  drained(topic: string): void {
    this.#senders.delete(topic);
  }

  #accept(topic: string, event: EventLine, { awaitsLog, signal, transaction }: AddOptions): Promise<Published> {
    return new Promise((resolve, reject) => {
      checkSignal(this.session.signal);
      checkSignal(signal);
      if (this.pending + this.refusals.count >= this.#limit || this.#chars + event.line.length > MAX_OUTBOX_CHARS) {
        throw new TidelogError("buffer_full", `The outbox is full: flush it, or discard refused events`);
      }
      const entry: Entry = {
        topic,
        line: event.line,
        chosenId: event.id,
        origin: event.origin,
        seq: 0,
        resolve,
        reject,
        awaitsLog,
        failures: 0,
      };
      if (signal) watchAbort(entry, signal, () => this.#count([entry], -1));
      this.#count([entry], 1);
      if (this.#batch && !transaction) this.#batch.push(entry);
      else this.#write([entry], transaction);
    });
  }

  /** Starts a transaction at once, to keep the order of calls. Calls that come before it runs join it. */
  async #write(batch: Entry[], within: AppTransaction | undefined): Promise<void> {
    this.#batch = within ? undefined : batch;
    const take = (): Entry[] => {
      if (this.#batch === batch) this.#batch = undefined;
      return batch.filter((entry) => !entry.done);
    };
    let rows: Row[] | undefined;
    try {
      const { done } = await this.session.store.transact(
        "readwrite",
        async (transaction) => {
          rows = await this.#writeRows(transaction, take);
          return transaction;
        },
        { within },
      );
      if (within) {
        // The app may have more to do in its transaction, so it is told before the commit.
        for (const row of rows ?? []) releaseCalls(row);
        await done;
      }
    } catch (error) {
      // `publish` promises only the log, so it can do without a silent store. Rows that may yet commit are sent too.
      const goesOn = isStall(error) && !within;
      const mayCommit = goesOn && rows;
      for (const entry of take()) {
        if (goesOn && entry.awaitsLog) continue;
        entry.reject?.(mayCommit ? outcomeUnknown(error) : error);
        entry.reject = undefined;
        if (mayCommit) continue;
        entry.done = true;
        this.#count([entry], -1);
      }
      rows = mayCommit || toRows(this.session, this.#producer, take());
      if (!mayCommit) for (const row of rows) this.#unstored.add(row);
    }
    this.#committed(rows ?? []);
  }

  /** Stores what is only in memory, so that no later row is stored without it. */
  async #catchUp(transaction: StoreTransaction): Promise<void> {
    await this.session.subject.agreeWith(transaction);
    for (const row of this.#unstored) {
      if (row.open) putRow(transaction, row);
      transaction.done.then(() => this.#unstored.delete(row), ignore);
    }
  }

  async #writeRows(transaction: StoreTransaction, take: () => Entry[], producer = this.#producer): Promise<Row[]> {
    // Before the commit, in case this tab does not outlive it.
    this.announce();
    await this.#catchUp(transaction);
    return writeRows(this.session, transaction, producer, take);
  }

  #committed(rows: Row[]): void {
    for (const row of rows) {
      const { topic, producer } = row;
      if (producer === this.#producer.id) this.#own.set(topic, (this.#own.get(topic) ?? new Set<Row>()).add(row));
      this.#admit(row);
      releaseCalls(row);
      if (this.session.signal.aborted) abandonCalls(row, this.session.signal);
    }
    this.#report();
  }

  #admit(row: Row): void {
    const { topic, entries } = row;
    this.rows.set(row.key, row);
    for (const watcher of this.watchers) watcher(row);
    if (this.#senders.has(topic)) this.#senders.get(topic)?.add(entries);
    else if (!this.session.signal.aborted) {
      const sender = new Sender(this, topic, entries);
      this.#senders.set(topic, sender);
      sender.run();
    }
  }

  /** Deletes rows whose events all have an outcome, and sets aside the refused ones in the same transaction. */
  async #settle(rows: Row[]): Promise<void> {
    const seal = (): void => {
      if (this.#finished === rows) this.#finished = undefined;
    };
    this.#finished = rows;
    rows.push(...this.#undeleted.splice(0));
    try {
      const refused = await this.session.store.transact("readwrite", async (transaction) => {
        // The first request ends when the transaction is running. Rows that are finished until then join it.
        await transaction.get(this.session.prefix);
        seal();
        this.announce();
        const kept = await this.refusals.keep(transaction, rows);
        for (const row of rows) transaction.delete(row.key);
        return kept;
      });
      for (const row of rows) this.#disown(row);
      this.refusals.tell(refused);
    } catch (error) {
      // Until a later try succeeds the rows stay unsettled, so whoever sends them again gets the same answers.
      for (const row of rows) {
        if (this.#unstored.has(row)) this.#disown(row);
        else this.#undeleted.push(row);
      }
      this.session.warn(error as TidelogError);
    }
    seal();
    for (const row of rows) for (const entry of row.entries) if (entry.error) entry.reject?.(entry.error);
    this.#remove(rows);
    this.#report();
  }

  #disown(row: Row): void {
    const own = this.#own.get(row.topic);
    if (own?.delete(row) && !own.size) this.#own.delete(row.topic);
    this.#unstored.delete(row);
  }

  #remove(rows: Row[]): void {
    const removed = rows.filter((row) => this.rows.get(row.key) === row && this.rows.delete(row.key));
    const entries = removed.flatMap((row) => row.entries);
    for (const entry of entries) entry.done = true;
    this.#count(entries, -1);
    // Only now, so that a watcher can deal with them all at once.
    for (const row of removed) for (const watcher of this.watchers) watcher(row);
  }

  #count(entries: Entry[], sign: 1 | -1): void {
    this.pending += sign * entries.length;
    for (const { line } of entries) this.#chars += sign * line.length;
  }

  #report(): void {
    const { pending } = this;
    this.turnover.notify();
    if (pending === this.#reported) return;
    this.#reported = pending;
    this.session.status.lifecycle.emit("outbox", { pending });
  }
}
