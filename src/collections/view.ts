import { type Entry, idOf, type Row } from "../client/outbox/rows.ts";
import { ignore, onAbort } from "../client/waiting.ts";
import { andThen } from "../handlers/and-then.ts";
import type { FoldParts } from "../projection/projection.ts";
import { BUNDLE_START } from "../protocol/bundle.ts";
import { covers, type Offset } from "../protocol/offset.ts";
import type { Defined } from "./definition.ts";
import { ShownRows } from "./shown-rows.ts";
import { shapeAll, type Written } from "./values.ts";

/** The rows that the log alone gives. */
export interface Confirmed {
  readonly offset: Offset;
  values(type: string): ReadonlyMap<string, unknown>;
  hasTransaction(txid: string): boolean;
  /** The view has changed. */
  changed(): void;
}

interface Unconfirmed {
  txid: string | undefined;
  /** Empty until the schemas have shaped them. */
  messages: Written[];
  /** Unset until the outbox has it. */
  entry?: Entry;
}

const txidOf = ({ headers }: Written): string | undefined => ("txid" in headers ? headers.txid : undefined);

/** The rows that a page shows: the confirmed ones, with the writes that are on their way laid over them. */
export class View {
  readonly rows: ShownRows;
  readonly #parts: FoldParts;
  readonly #byType: ReadonlyMap<string, Defined>;
  readonly #confirmed: Confirmed;
  /** By id, in the order of sending. */
  readonly #writes = new Map<string, Unconfirmed>();
  /** Writes that the log has shown, and that the outbox may not have been told of yet. */
  readonly #arrived = new Set<string>();
  /** Writes are numbered as they are added. These are the latest, and the latest that is shown. */
  #added = 0;
  #shown = 0;
  #isRebaseDue = false;

  constructor(parts: FoldParts, byType: ReadonlyMap<string, Defined>, confirmed: Confirmed) {
    const { watchers } = parts.topic.outbox;
    const watcher = (row: Row): unknown => row.topic === parts.topic.name && this.#hear(row);
    this.rows = new ShownRows(byType, confirmed.values);
    this.#parts = parts;
    this.#byType = byType;
    this.#confirmed = confirmed;
    watchers.add(watcher);
    onAbort(parts.signal, () => watchers.delete(watcher));
  }

  /** Shows a write, once its values have passed their schemas. It throws, or rejects, if one does not. */
  add(id: string, messages: Written[]): void | Promise<void> {
    const shaped = shapeAll(messages, this.#byType, (type, key) => this.rows.of(type)?.get(key));
    const write: Unconfirmed = { txid: messages.map(txidOf).find(Boolean), messages: [] };
    const number = ++this.#added;
    this.#writes.set(id, write);
    return andThen(shaped, (messages) => {
      write.messages = messages;
      if (this.#writes.get(id) !== write) return;
      // An async schema has let a later write get ahead.
      if (number < this.#shown) return this.#rebaseSoon();
      this.#shown = number;
      this.rows.lay(messages);
      this.#confirmed.changed();
    });
  }

  /** The call has ended. If the outbox has the write, that decides what becomes of it. */
  release(id: string): void {
    if (!this.#writes.get(id)?.entry && this.#writes.delete(id)) this.#rebaseSoon();
  }

  /** The confirmed rows have been replaced. */
  restart(): void {
    const { outbox, name } = this.#parts.topic;
    for (const row of outbox.rows.values()) if (row.topic === name) this.#admit(row);
    for (const id of this.#writes.keys()) if (this.#confirmed.hasTransaction(id)) this.#writes.delete(id);
    this.rows.refill(this.#unconfirmed());
  }

  /** These messages are now in the confirmed rows. Returns whether the view has changed. */
  confirm(messages: Written[]): boolean {
    const { size } = this.#writes;
    const txids = new Set(messages.map(txidOf));
    for (const [id, { txid, entry }] of this.#writes) {
      if (txid === undefined || !txids.has(txid)) continue;
      this.#writes.delete(id);
      if (!entry?.done) this.#arrived.add(id);
    }
    this.rows.rebase(messages, this.#unconfirmed());
    return messages.length > 0 || this.#writes.size !== size;
  }

  #hear(row: Row): void {
    if (this.#parts.topic.outbox.rows.has(row.key)) {
      this.#admit(row);
      return;
    }
    for (const entry of row.entries) this.#arrived.delete(idOf(entry));
    if (!row.entries.some((entry) => this.#writes.has(idOf(entry)) && this.#isOver(entry))) return;
    this.#rebase();
  }

  /** Takes up the writes of other tabs and of earlier pages. */
  #admit(row: Row): void {
    for (const entry of row.entries) {
      const id = idOf(entry);
      if (!entry.line.startsWith(BUNDLE_START) || this.#arrived.has(id) || this.#confirmed.hasTransaction(id)) continue;
      try {
        if (!this.#writes.has(id)) this.add(id, JSON.parse(entry.line).data)?.catch(ignore);
        (this.#writes.get(id) as Unconfirmed).entry = entry;
      } catch {
        // What is wrong with it is reported when it comes from the log, if it gets there.
      }
    }
  }

  /** Whether it was refused, was sent by another tab, or has an offset that the confirmed rows have passed. */
  #isOver(entry: Entry | undefined): boolean {
    return !!entry?.done && (!entry.offset || covers(this.#confirmed.offset, entry.offset));
  }

  /** Drops the writes that are over, and gives the changes of the others. */
  #unconfirmed(): Written[] {
    for (const [id, { entry }] of this.#writes) if (this.#isOver(entry)) this.#writes.delete(id);
    return [...this.#writes.values()].flatMap(({ messages }) => messages);
  }

  #rebase(): void {
    this.#isRebaseDue = false;
    this.rows.rebase([], this.#unconfirmed());
    this.#confirmed.changed();
  }

  /** Writes that end together share one pass over the others. */
  #rebaseSoon(): void {
    if (!this.#isRebaseDue) queueMicrotask(() => this.#rebase());
    this.#isRebaseDue = true;
  }
}
