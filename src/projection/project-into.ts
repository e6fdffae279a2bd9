import type { LogEvent, TopicEvent } from "../client/log-event.ts";
import { type NativeTransaction, undo } from "../client/store/indexed-db.ts";
import type { StoreTransaction } from "../client/store/store.ts";
import { isStall } from "../client/store/watchdog.ts";
import type { Batch } from "../client/subscription/feed.ts";
import type { Topic } from "../client/topic.ts";
import { isThenable } from "../events/propagation.ts";
import type { AnyEvents } from "../events/types.ts";
import { furthest } from "../protocol/cursor.ts";
import { messageOf, TidelogError } from "../protocol/errors.ts";
import { covers, type Offset, START } from "../protocol/offset.ts";
import { claimHead, type Head } from "./head.ts";
import { MAX_APPLY_MS } from "./limits.ts";
import { type Fold, type FoldParts, Projection, type ProjectionOptions } from "./projection.ts";

/** `Transaction` is what your database gives: an `IDBTransaction`, or a library's wrapper of one. */
export interface ProjectIntoOptions<T extends object = AnyEvents, Transaction = NativeTransaction>
  extends ProjectionOptions<T> {
  /** The object stores that `apply` and `reset` use. */
  stores: readonly string[];
  /** Writes one event's effect. If it reads before it writes, it must return a promise. Await only the transaction. */
  apply(event: TopicEvent<T>, transaction: Transaction): unknown;
  /** Removes all that `apply` has written. It is called before each build, the first included. */
  reset(transaction: Transaction): unknown;
}

/**
 * Awaits a handler, and keeps a request pending meanwhile. Otherwise one that awaits something else would let the
 * transaction commit its writes without the offset.
 */
async function holdOpen(transaction: StoreTransaction, key: string, running: PromiseLike<unknown>): Promise<void> {
  const started = performance.now();
  let settled = false;
  const done = Promise.resolve(running).finally(() => {
    settled = true;
  });
  const hold = async (): Promise<void> => {
    while (!settled) {
      await transaction.get(key);
      if (!settled && performance.now() - started > MAX_APPLY_MS) throw new Error(`it took over ${MAX_APPLY_MS} ms`);
    }
  };
  // It goes on from one of its own requests, where the transaction is sure to take the next.
  await Promise.all([done, hold()]);
}

/** A state in the app's object stores. Tabs share it, so the stored offset decides in each transaction what is new. */
class StoresFold implements Fold<Offset> {
  readonly needsDatabase = true;
  offset: Offset = "";
  readonly #parts: FoldParts;
  readonly #options: ProjectIntoOptions<AnyEvents, unknown>;
  #build: string | undefined;

  constructor(parts: FoldParts, options: ProjectIntoOptions<AnyEvents, unknown>) {
    this.#parts = parts;
    this.#options = options;
  }

  get state(): Offset {
    return this.offset || START;
  }

  get confirmed(): Offset {
    return this.state;
  }

  async open(rebuild: boolean): Promise<void> {
    const { build, offset } = await this.#transact(async (transaction) => {
      const [head, isNew] = await claimHead(transaction, this.#parts, rebuild ? this.#build : undefined);
      const blame = (cause: unknown): TidelogError =>
        new TidelogError("handler_failed", `The projection's reset failed: ${messageOf(cause)}`, { cause });
      if (isNew) await this.#call(transaction, () => this.#options.reset(transaction.native), blame);
      return head;
    });
    this.#build = build;
    this.offset = offset;
  }

  async apply(events: LogEvent[], { next }: Pick<Batch, "next">): Promise<boolean> {
    const { key, recipe, changed } = this.#parts;
    const offset = await this.#transact(async (transaction) => {
      const head = await transaction.get<Head>(key);
      if (head && head.recipe !== recipe) {
        throw new TidelogError("conflict", "Another tab has built this projection with another version: reload");
      }
      if (!head || head.build !== this.#build) return undefined;
      for (const event of events) {
        if (covers(head.offset, event.slot)) continue;
        const apply = (): unknown => this.#options.apply(event as TopicEvent, transaction.native);
        const running = this.#call(transaction, apply, (cause) => event.blame("The projection's apply", cause));
        if (running) await running;
      }
      head.offset = furthest(head.offset, next);
      transaction.put(key, head);
      return head.offset;
    });
    if (offset === undefined) return false;
    this.offset = offset;
    if (events.length) changed();
    return true;
  }

  #transact<Result>(work: (transaction: StoreTransaction) => Promise<Result>): Promise<Result> {
    const { topic, store, signal } = this.#parts;
    // The stored offset makes it safe to repeat one that was given up and has committed after all.
    return topic.session.persist(
      signal,
      () => store.transact("readwrite", work, { stores: this.#options.stores }),
      isStall,
    );
  }

  #call(
    transaction: StoreTransaction,
    handler: () => unknown,
    blame: (cause: unknown) => TidelogError,
  ): Promise<void> | undefined {
    const fail = (cause: unknown): never => {
      undo(transaction.native);
      // The browser has closed the database, which is no fault of the handler's: the store tries again.
      throw /^(Abort|Unknown|QuotaExceeded)Error$/.test((cause as Error | undefined)?.name ?? "")
        ? cause
        : blame(cause);
    };
    try {
      const result = handler();
      return isThenable(result) ? holdOpen(transaction, this.#parts.key, result).catch(fail) : undefined;
    } catch (cause) {
      return fail(cause);
    }
  }
}

/**
 * For state too large to store whole: applies each event to your own object stores, in the transaction that moves the
 * offset. The client's store must be in the same database. Its `state` is that offset: read the stores when it changes.
 */
export function projectInto<T extends object, Transaction = NativeTransaction>(
  topic: Topic<T>,
  options: ProjectIntoOptions<T, Transaction>,
): Projection<Offset> {
  if (!(Array.isArray(options?.stores) && typeof options.apply === "function" && typeof options.reset === "function")) {
    throw new TidelogError("invalid_argument", "projectInto needs a list of stores, and the functions apply and reset");
  }
  const untyped = options as unknown as ProjectIntoOptions<AnyEvents, unknown>;
  return new Projection(topic.context, untyped, (parts) => new StoresFold(parts, untyped));
}
