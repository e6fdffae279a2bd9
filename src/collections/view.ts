import { type Entry, idOf, type Row } from "../client/outbox/rows.ts";
import { ignore, onAbort } from "../client/waiting.ts";
import { isThenable } from "../events/propagation.ts";
import type { FoldParts } from "../projection/projection.ts";
import { BUNDLE_START } from "../protocol/bundle.ts";
import { isPatch } from "../protocol/changes.ts";
import { covers, type Offset } from "../protocol/offset.ts";
import type { Defined } from "./definition.ts";
import { patched, shapeAll, type Written } from "./values.ts";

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
const nameOf = (message: Written): string => ("key" in message ? JSON.stringify([message.type, message.key]) : "");

/** The rows that a page shows: the confirmed ones, with the writes that are on their way laid over them. */
export class View {
  readonly maps: ReadonlyMap<string, Map<string, unknown>>;
  readonly #parts: FoldParts;
  readonly #byType: ReadonlyMap<string, Defined>;
  readonly #confirmed: Confirmed;
  /** By id, in the order of sending. */
  readonly #writes = new Map<string, Unconfirmed>();
  /** Writes that the log has shown, and that the outbox may not have been told of yet. */
  readonly #arrived = new Set<string>();

  constructor(parts: FoldParts, byType: ReadonlyMap<string, Defined>, confirmed: Confirmed) {
    const { watchers } = parts.topic.outbox;
    const watcher = (row: Row): unknown => row.topic === parts.topic.name && this.#hear(row);
    this.maps = new Map([...byType.keys()].map((type) => [type, new Map()]));
    this.#parts = parts;
    this.#byType = byType;
    this.#confirmed = confirmed;
    watchers.add(watcher);
    onAbort(parts.signal, () => watchers.delete(watcher));
  }

  /** Shows a write, once its values have passed their schemas. It throws, or rejects, if one does not. */
  add(id: string, messages: Written[]): void | Promise<void> {
    const shaped = shapeAll(messages, this.#byType, (type, key) => this.maps.get(type)?.get(key));
    const write: Unconfirmed = { txid: messages.map(txidOf).find(Boolean), messages: [] };
    this.#writes.set(id, write);
    if (isThenable(shaped)) {
      return shaped.then((messages) => {
        write.messages = messages;
        this.#refill();
        this.#confirmed.changed();
      });
    }
    write.messages = shaped;
    for (const message of shaped) this.#lay(message);
    this.#confirmed.changed();
  }

  /** The call has ended. If the outbox has the write, that decides what becomes of it. */
  release(id: string): void {
    if (this.#writes.get(id)?.entry || !this.#writes.delete(id)) return;
    this.#refill();
    this.#confirmed.changed();
  }

  /** The confirmed rows have been replaced. */
  restart(): void {
    const { outbox, name } = this.#parts.topic;
    for (const row of outbox.rows.values()) if (row.topic === name) this.#admit(row);
    for (const id of this.#writes.keys()) if (this.#confirmed.hasTransaction(id)) this.#writes.delete(id);
    this.#refill();
  }

  /** These messages are now in the confirmed rows. Returns whether the view has changed. */
  confirm(messages: Written[]): boolean {
    const { size } = this.#writes;
    if (size === 0) {
      for (const message of messages) this.#lay(message);
      return messages.length > 0;
    }
    // Where the page's first writes arrive in their order and nothing else does, each row keeps its place.
    const txids = new Set(messages.map(txidOf));
    const expected = txids.values();
    let isInOrder = true;
    for (const [id, { txid, entry }] of this.#writes) {
      const hasArrived = txid !== undefined && txids.has(txid);
      if (!hasArrived && !this.#isOver(entry)) continue;
      isInOrder &&= hasArrived && expected.next().value === txid && this.#writes.keys().next().value === id;
      this.#writes.delete(id);
      if (!entry?.done) this.#arrived.add(id);
    }
    if (!(isInOrder && expected.next().done)) this.#refill();
    else if (messages.length > 0) this.#takeValues(messages);
    return messages.length > 0 || this.#writes.size !== size;
  }

  /** The topic may have filled in a patch, or its rule may have changed a value. */
  #takeValues(messages: Written[]): void {
    const later = new Set([...this.#writes.values()].flatMap((write) => write.messages.map(nameOf)));
    if (later.has("")) {
      this.#refill();
      return;
    }
    for (const message of messages) {
      if (!("key" in message) || later.has(nameOf(message))) continue;
      const { type, key } = message;
      if (!this.#byType.has(type)) continue;
      const values = this.#confirmed.values(type);
      if (values.has(key)) this.maps.get(type)?.set(key, values.get(key));
      else this.maps.get(type)?.delete(key);
    }
  }

  #hear(row: Row): void {
    if (this.#parts.topic.outbox.rows.has(row.key)) {
      this.#admit(row);
      return;
    }
    for (const entry of row.entries) this.#arrived.delete(idOf(entry));
    if (!row.entries.some((entry) => this.#writes.has(idOf(entry)) && this.#isOver(entry))) return;
    this.#refill();
    this.#confirmed.changed();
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

  #refill(): void {
    for (const [type, map] of this.maps) {
      map.clear();
      for (const [key, value] of this.#confirmed.values(type)) map.set(key, value);
    }
    for (const [id, { messages, entry }] of this.#writes) {
      if (this.#isOver(entry)) this.#writes.delete(id);
      else for (const message of messages) this.#lay(message);
    }
  }

  #lay(message: Written): void {
    if (!("key" in message) || !("operation" in message.headers)) {
      if ("control" in message.headers && message.headers.control === "reset")
        for (const map of this.maps.values()) map.clear();
      return;
    }
    const { type, key } = message;
    const map = this.maps.get(type);
    if (message.headers.operation === "delete") map?.delete(key);
    else if (!isPatch(message)) map?.set(key, message.value);
    else if (map?.has(key)) {
      // No value is shown that its schema has not given. Then the patch shows when the log has it.
      try {
        const value = patched(this.#byType.get(type) as Defined, map.get(key), message);
        if (isThenable(value)) value.then(undefined, ignore);
        else map.set(key, value);
      } catch {}
    }
  }
}
