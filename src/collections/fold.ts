import type { LogEvent } from "../client/log-event.ts";
import type { Batch } from "../client/subscription/feed.ts";
import { Notifier } from "../client/waiting.ts";
import { isThenable } from "../events/propagation.ts";
import { claimHead, type Head, wipedHead } from "../projection/head.ts";
import type { Fold, FoldParts } from "../projection/projection.ts";
import {
  type ChangeMessage,
  type ControlMessage,
  checkMessage,
  isChange,
  isFilled,
  SWEPT_TYPE,
} from "../protocol/changes.ts";
import { TidelogError } from "../protocol/errors.ts";
import { covers, type Offset, START } from "../protocol/offset.ts";
import { validate } from "../schema/shape.ts";
import type { Defined } from "./definition.ts";
import { MAX_REMEMBERED_TRANSACTIONS } from "./limits.ts";
import { Tables } from "./tables.ts";
import { View } from "./view.ts";
import { WholeWrites } from "./whole-writes.ts";

export type AnyState = Record<string, ReadonlyMap<string, unknown>>;

/** What the log has said besides values. */
interface Notes {
  inSnapshot: boolean;
  /** Oldest first. */
  txids: Set<string>;
  /** The log's tail when the first message was read, and the offset at which it was last up to date. */
  startedAt?: Offset;
  caughtUpAt?: Offset;
}

const noNotes = (): Notes => ({ inSnapshot: false, txids: new Set() });

/** Whether this message says that the topic has removed deletes which these rows may not have seen. */
function missesDeletes(
  { startedAt = "", caughtUpAt = "" }: Notes,
  message: ChangeMessage | ControlMessage,
  at: Offset,
): boolean {
  return isChange(message) && message.type === SWEPT_TYPE && startedAt < at && caughtUpAt < Object(message.value).upTo;
}

/** Materialises the State Protocol. Each tab does so for itself, and the one that is furthest stores its changes. */
export class CollectionsFold implements Fold<AnyState> {
  state: AnyState;
  confirmed: AnyState;
  readonly view: View;
  offset: Offset = "";
  notes: Notes = noNotes();
  /** Rung whenever `offset` has moved. */
  readonly moved: Notifier = new Notifier();
  readonly #parts: FoldParts;
  readonly #byType: Map<string, Defined>;
  readonly #tables: Tables;
  readonly #dataKey: string;
  readonly #notesKey: string;
  #build: string | undefined;
  #writes = new WholeWrites();
  #hasMissedDeletes = false;

  constructor(parts: FoldParts, defined: Defined[]) {
    this.#parts = parts;
    this.#dataKey = `${parts.key}collections\0`;
    this.#notesKey = `${this.#dataKey}notes`;
    this.#byType = new Map(defined.map((each) => [each.type, each]));
    this.#tables = new Tables(`${this.#dataKey}rows\0`, [...this.#byType.keys()]);
    const fold = this;
    this.view = new View(parts, this.#byType, {
      get offset() {
        return fold.offset;
      },
      values: (type) => this.#tables.values(type),
      hasTransaction: (txid) => this.notes.txids.has(txid),
      changed: () => {
        this.state = { ...this.state };
        parts.changed();
      },
    });
    this.confirmed = Object.fromEntries(defined.map(({ name, type }) => [name, this.#tables.values(type)]));
    this.state = Object.fromEntries(defined.map(({ name, type }) => [name, this.view.rows.of(type)])) as AnyState;
  }

  async open(isAsked: boolean): Promise<void> {
    const rebuild = isAsked || this.#hasMissedDeletes;
    // The outbox takes up the writes that earlier pages left in it.
    await this.#parts.topic.outbox.sync().catch(this.#parts.warn);
    const [head, notes, takeUp] = await this.#parts.store.transact("readwrite", async (transaction) => {
      const [head, isNew] = await claimHead(transaction, this.#parts, rebuild ? this.#build : undefined);
      if (isNew) transaction.clear(this.#dataKey);
      return [head, await transaction.get<Notes>(this.#notesKey), await this.#tables.read(transaction)] as const;
    });
    takeUp();
    this.#writes = new WholeWrites();
    this.#build = head.build;
    this.notes = notes ?? noNotes();
    this.#hasMissedDeletes = false;
    this.offset = head.offset;
    this.view.restart();
    this.#advance(true);
  }

  async apply(received: LogEvent[], batch: Batch): Promise<boolean> {
    const { events, next } = this.#writes.take(received, batch, this.offset);
    const checked: [ChangeMessage | ControlMessage, Offset][] = [];
    // An event may share the topic, and is none of the collections' business.
    for (const event of events.filter(({ attributes }) => attributes.specversion === undefined)) {
      const message = await this.#check(event);
      if (message) checked.push([message, event.slot]);
    }
    const { notes } = this;
    // Rows that an earlier release stored have no note of when they were read.
    notes.startedAt ??= this.offset > START ? START : batch.tail;
    this.#hasMissedDeletes = checked.some(([message, offset]) => missesDeletes(notes, message, offset));
    if (this.#hasMissedDeletes) return false;
    if (batch.upToDate) notes.caughtUpAt = next;
    // Nothing is awaited from here on, so no reader sees a part of the batch.
    for (const [message, offset] of checked) this.#take(message, offset);
    this.offset = next;
    const hasChanged = this.view.confirm(checked.map(([message]) => message));
    this.#advance(hasChanged);
    if (hasChanged) this.#parts.changed();
    await this.#save().catch(this.#parts.warn);
    return true;
  }

  #advance(hasChanged: boolean): void {
    if (hasChanged) [this.state, this.confirmed] = [{ ...this.state }, { ...this.confirmed }];
    this.moved.notify();
  }

  /** The message with its value as the schema gives it. One that is wrong is reported, and holds up no other. */
  async #check({ data, offset }: LogEvent): Promise<ChangeMessage | ControlMessage | undefined> {
    try {
      const message = checkMessage(data);
      if (!isChange(message) || message.headers.operation === "delete") return message;
      const schema = this.#byType.get(message.type)?.schema;
      const value = schema ? validate(message.type, schema, message.value, "value") : message.value;
      return { ...message, value: isThenable(value) ? await value : value };
    } catch (cause) {
      const { code, message, details } = cause as TidelogError;
      const skipped = `The message at ${offset} was skipped. ${message}`;
      this.#parts.warn(new TidelogError(code, skipped, { cause, details: { ...details, offset, message: data } }));
      return undefined;
    }
  }

  #take(message: ChangeMessage | ControlMessage, offset: Offset): void {
    const { notes } = this;
    if (!isChange(message)) {
      if (message.headers.control === "reset") this.#tables.clear();
      else notes.inSnapshot = message.headers.control === "snapshot-start";
      return;
    }
    const { type, key, value, headers } = message;
    if (isFilled(headers.txid)) notes.txids.add(headers.txid);
    if (notes.txids.size > MAX_REMEMBERED_TRANSACTIONS) notes.txids.delete(notes.txids.values().next().value as string);
    if (!this.#byType.has(type)) return;
    if (headers.operation === "delete") this.#tables.delete(type, key);
    else this.#tables.set(type, key, value, offset);
  }

  async #save(): Promise<void> {
    const { key, store } = this.#parts;
    await store.transact("readwrite", async (transaction) => {
      const stored = await transaction.get<Head>(key);
      const head = stored ?? wipedHead(this.#parts, this.#build);
      // Another tab has got further, or has begun a new build.
      if (!head || head.build !== this.#build || covers(head.offset, this.offset)) return;
      this.#tables.write(transaction, !stored);
      transaction.put(this.#notesKey, this.notes);
      transaction.put(key, { ...head, offset: this.offset } satisfies Head);
    });
    this.#tables.markSaved();
  }
}
