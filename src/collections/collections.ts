import type { TopicContext } from "../client/context.ts";
import { request } from "../client/link/http.ts";
import type { Topic } from "../client/topic.ts";
import { abortable, abortError, ignore, scope } from "../client/waiting.ts";
import { isThenable } from "../events/propagation.ts";
import { type Fold, Projection, type ProjectionOptions } from "../projection/projection.ts";
import { control } from "../protocol/changes.ts";
import { TidelogError } from "../protocol/errors.ts";
import { randomId, topicPath } from "../protocol/names.ts";
import type { Offset } from "../protocol/offset.ts";
import { Changes, type CollectionChanges } from "./changes.ts";
import {
  type CollectionDefinitions,
  type CollectionsState,
  checkCollections,
  type Defined,
  type InputOf,
} from "./definition.ts";
import { CollectionsFold } from "./fold.ts";
import { Writer } from "./writer.ts";

/** `name` is `"collections"` by default. Raise `version` when a schema changes what it gives or accepts. */
export type CollectionsOptions = Partial<Omit<ProjectionOptions, "types">>;

export interface ChangeOptions {
  /** Marks each message of the write. By default one is made up. */
  txid?: string;
  /** Ends the wait. If the changes may have been sent by then, the error is `outcome_unknown`. */
  signal?: AbortSignal;
}

/** `key` is for a value that has no primary key in it. */
type ValueOptions = ChangeOptions & { key?: string };

/**
 * A projection whose state is a map for each collection, with the means to change them. A write shows at once, waits
 * in the outbox while the server is away, is stored whole and once, and resolves when the log has it.
 */
export class Collections<Given extends CollectionDefinitions> extends Projection<CollectionsState<Given>> {
  readonly #topic: TopicContext;
  readonly #defined: Defined[];
  readonly #fold: CollectionsFold;
  readonly #life: AbortSignal;
  readonly #writer: Writer;

  /** @internal */
  constructor(
    topic: TopicContext,
    given: Given,
    { name = "collections", version = 1, onGap, signal }: CollectionsOptions,
  ) {
    const defined = checkCollections(given);
    const recipe = JSON.stringify([version, ...defined.map(({ type }) => type).sort()]);
    let fold!: CollectionsFold;
    let life!: AbortSignal;
    super({ ...topic, schema: undefined }, { name, version: recipe, onGap, signal }, (parts) => {
      fold = new CollectionsFold(parts, defined);
      life = parts.signal;
      return fold as Fold<unknown> as Fold<CollectionsState<Given>>;
    });
    this.#topic = topic;
    this.#defined = defined;
    this.#fold = fold;
    this.#life = life;
    this.#writer = new Writer(topic, fold.view);
    // Waiters look at `error` again. A listener on `lifecycle` would keep errors from the console.
    this.subscribe(() => fold.moved.notify());
  }

  /** Whether a snapshot has begun and not ended, so that the state may be a part of it. */
  get inSnapshot(): boolean {
    return this.#fold.notes.inSnapshot;
  }

  insert<Name extends keyof Given & string>(
    name: Name,
    value: InputOf<Given[Name]>,
    options?: ValueOptions,
  ): Promise<{ txid: string }> {
    return this.transaction((changes) => changes.insert(name, value, options?.key), options);
  }

  /** Replaces the whole value. */
  update<Name extends keyof Given & string>(
    name: Name,
    value: InputOf<Given[Name]>,
    options?: ValueOptions,
  ): Promise<{ txid: string }> {
    return this.transaction((changes) => changes.update(name, value, options?.key), options);
  }

  /** Changes these fields of a row, and leaves the others as they are in the topic. `undefined` removes a field. */
  patch<Name extends keyof Given & string>(
    name: Name,
    key: string | number,
    fields: Partial<InputOf<Given[Name]>>,
    options?: ChangeOptions,
  ): Promise<{ txid: string }> {
    return this.transaction((changes) => changes.patch(name, key, fields), options);
  }

  delete(name: keyof Given & string, key: string | number, options?: ChangeOptions): Promise<{ txid: string }> {
    return this.transaction((changes) => changes.delete(name, key), options);
  }

  /** Stores all the changes that `collect` makes, under one transaction id, or none. */
  transaction(
    collect: (changes: CollectionChanges<Given>) => void,
    options?: ChangeOptions,
  ): Promise<{ txid: string }> {
    return this.#write(collect, false, options);
  }

  /** Empties every collection of the topic, for every reader, and fills them with a snapshot of what `fill` inserts. */
  reset(
    fill: (changes: CollectionChanges<Given>) => void = ignore,
    options?: ChangeOptions,
  ): Promise<{ txid: string }> {
    return this.#write(fill, true, options);
  }

  /** Resolves when a change with this id has been applied, such as one that a back end has made for this page. */
  waitForTransaction(txid: string, { signal }: { signal?: AbortSignal } = {}): Promise<void> {
    return this.#until(() => this.#fold.notes.txids.has(txid), signal);
  }

  async #write(
    collect: (changes: CollectionChanges<Given>) => unknown,
    resets: boolean,
    options: ChangeOptions = {},
  ): Promise<{ txid: string }> {
    const id = randomId();
    const { txid = id, signal } = options;
    if (this.#life.aborted) throw abortError(this.#life);
    const changes = new Changes(this.#defined, txid);
    const { messages } = changes;
    if (resets) messages.push(control("reset"), control("snapshot-start"));
    if (isThenable(collect(changes))) {
      throw new TidelogError("invalid_argument", "The function that collects changes must not be async");
    }
    if (resets) messages.push(control("snapshot-end"));
    if (messages.length === 0) return { txid };
    try {
      const end = await this.#writer.write(id, changes, signal);
      // The changes are in the log, whatever becomes of the reading.
      await this.#reach(end, signal).catch(ignore);
    } finally {
      this.#fold.view.release(id);
    }
    return { txid };
  }

  /** Waits until the confirmed rows have come to `end`, or with none to the log's tail. */
  async #reach(end: Offset | undefined, signal: AbortSignal | undefined): Promise<void> {
    if (this.error) return;
    const { session, name } = this.#topic;
    const run = scope(signal, this.#life);
    // After a gap the log may be another, which never comes to that tail.
    this.lifecycle.on("gap", () => run.abort(), { signal: run.signal });
    try {
      const ask = (): Promise<{ next: Offset }> =>
        request(session, `${topicPath(name)}/events`, { query: { after: "now" }, signal: run.signal });
      const next = end ?? (await session.persist(run.signal, ask)).next;
      await this.#until(() => this.offset >= next, run.signal);
    } finally {
      run.abort();
    }
  }

  async #until(isSo: () => boolean, signal: AbortSignal | undefined): Promise<void> {
    const run = scope(signal, this.#life);
    try {
      while (!isSo()) {
        if (this.error) throw this.error;
        await abortable(this.#fold.moved.wait(), run.signal);
      }
    } finally {
      run.abort();
    }
  }
}

/**
 * Materialises a topic that holds Durable Streams State Protocol messages. The values are stored with their offset, so
 * after a reload they are there at once, offline too, and only newer messages are fetched.
 */
export function collections<T extends object, const Given extends CollectionDefinitions>(
  topic: Topic<T>,
  definitions: Given,
  options: CollectionsOptions = {},
): Collections<Given> {
  return new Collections(topic.context, definitions, options);
}
