import type { LogEvent } from "../client/log-event.ts";
import type { Batch } from "../client/subscription/feed.ts";
import { Notifier } from "../client/waiting.ts";
import { isThenable } from "../events/propagation.ts";
import { claimHead, type Head, wipedHead } from "../projection/head.ts";
import type { Fold, FoldParts } from "../projection/projection.ts";
import { TidelogError } from "../protocol/errors.ts";
import { covers, type Offset } from "../protocol/offset.ts";
import { validate } from "../schema/shape.ts";
import type { Defined } from "./definition.ts";
import { MAX_REMEMBERED_TRANSACTIONS } from "./limits.ts";
import { type ChangeMessage, type ControlMessage, checkMessage, isChange, isFilled } from "./messages.ts";
import { Tables } from "./tables.ts";
import { WholeWrites } from "./whole-writes.ts";

export type AnyState = Record<string, ReadonlyMap<string, unknown>>;

/** What the log has said besides values. */
interface Notes {
  inSnapshot: boolean;
  /** Oldest first. */
  txids: Set<string>;
}

const noNotes = (): Notes => ({ inSnapshot: false, txids: new Set() });

/** Materialises the State Protocol. Each tab does so for itself, and the one that is furthest stores its changes. */
export class CollectionsFold implements Fold<AnyState> {
  state: AnyState;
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

  constructor(parts: FoldParts, defined: Defined[]) {
    this.#parts = parts;
    this.#dataKey = `${parts.key}collections\0`;
    this.#notesKey = `${this.#dataKey}notes`;
    this.#byType = new Map(defined.map((each) => [each.type, each]));
    this.#tables = new Tables(`${this.#dataKey}rows\0`, [...this.#byType.keys()]);
    this.state = Object.fromEntries(defined.map(({ name, type }) => [name, this.#tables.values(type)]));
  }

  get confirmed(): AnyState {
    return this.state;
  }

  async open(rebuild: boolean): Promise<void> {
    const [head, notes, takeUp] = await this.#parts.store.transact("readwrite", async (transaction) => {
      const [head, isNew] = await claimHead(transaction, this.#parts, rebuild ? this.#build : undefined);
      if (isNew) transaction.clear(this.#dataKey);
      return [head, await transaction.get<Notes>(this.#notesKey), await this.#tables.read(transaction)] as const;
    });
    takeUp();
    this.#writes = new WholeWrites();
    this.#build = head.build;
    this.notes = notes ?? noNotes();
    this.#advance(head.offset, true);
  }

  async apply(received: LogEvent[], batch: Batch): Promise<boolean> {
    const { events, next } = this.#writes.take(received, batch, this.offset);
    const checked: [ChangeMessage | ControlMessage, Offset][] = [];
    // An event may share the topic, and is none of the collections' business.
    for (const event of events.filter(({ attributes }) => attributes.specversion === undefined)) {
      const message = await this.#check(event);
      if (message) checked.push([message, event.slot]);
    }
    // Nothing is awaited from here on, so no reader sees a part of the batch.
    for (const [message, offset] of checked) this.#take(message, offset);
    this.#advance(next, checked.length > 0);
    if (checked.length > 0) this.#parts.changed();
    await this.#save().catch(this.#parts.warn);
    return true;
  }

  #advance(offset: Offset, hasChanged: boolean): void {
    this.offset = offset;
    if (hasChanged) this.state = { ...this.state };
    this.moved.notify();
  }

  /** The message with its value as the schema gives it. One that is wrong is reported, and holds up no other. */
  async #check({ data, offset }: LogEvent): Promise<ChangeMessage | ControlMessage | undefined> {
    try {
      const message = checkMessage(data);
      if (!isChange(message) || message.headers.operation === "delete") return message;
      const schema = this.#byType.get(message.type)?.schema;
      const value = schema && validate(message.type, schema, message.value, "value");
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
