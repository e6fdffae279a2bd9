import type { TopicContext } from "../client/context.ts";
import type { SubscriptionLifecycle } from "../client/lifecycle.ts";
import { checkTypes, eventsOf, type LogEvent } from "../client/log-event.ts";
import { memoryStore } from "../client/store/memory.ts";
import type { Store } from "../client/store/store.ts";
import { isStall } from "../client/store/watchdog.ts";
import { type Batch, follow } from "../client/subscription/feed.ts";
import { abortable, abortError, deferred, onAbort, scope } from "../client/waiting.ts";
import { erasureHeeder } from "../erasure/heed.ts";
import { EventTarget } from "../events/event-target.ts";
import { isThenable } from "../events/propagation.ts";
import type { AnyEvents, EventPattern, Off } from "../events/types.ts";
import { checkChoice } from "../handlers/options.ts";
import type { ErasureNews } from "../protocol/erasure.ts";
import { TidelogError } from "../protocol/errors.ts";
import { checkName } from "../protocol/names.ts";
import { type Gap, type Offset, START } from "../protocol/offset.ts";
import type { HeadPlace } from "./head.ts";

/** What `project` and `projectInto` both take. */
export interface ProjectionOptions<T extends object = AnyEvents> {
  /** Names what is stored, within the topic and the client's `user`. */
  name: string;
  /** Change it when the code that folds events changes, and the state is built again. The default is 1. */
  version?: number | string;
  /** Only these types or patterns are fetched and folded. A change builds the state again. */
  types?: EventPattern<T> | readonly EventPattern<T>[];
  /** When events that it needs are gone: `"fail"` (the default), or `"rebuild"` from the events that are kept. */
  onGap?: "fail" | "rebuild";
  signal?: AbortSignal;
}

/** Where a projection's state is made and kept. `state` is the fold of the log up to `offset` whenever it can be seen. */
export interface Fold<State> {
  readonly state: State;
  /** `state` with no pending event laid over it. */
  readonly confirmed: State;
  readonly offset: Offset;
  /** Set if the state is in the app's database, so that memory cannot stand in for that. */
  readonly needsDatabase?: true;
  /** Takes up what is stored, or with `rebuild` begins again. */
  open(rebuild: boolean): Promise<void>;
  /** Takes the topic's own state in place of this one, if the topic has it. */
  adopt?(signal: AbortSignal): Promise<boolean>;
  /** Folds the events of a batch and stores the result. `false` if it has to be opened again first. */
  apply(events: LogEvent[], batch: Pick<Batch, "after" | "next">): Promise<boolean>;
}

export interface FoldParts extends HeadPlace {
  topic: TopicContext;
  /** The client's store, or memory from a start at which that was silent until it is back. */
  store: Store;
  types: string[] | undefined;
  changed(): void;
  /** Reports a failure that leaves the state right. */
  warn(error: TidelogError): void;
}

function isGap(error: unknown): error is TidelogError {
  return error instanceof TidelogError && error.code === "gap";
}

/** State that follows a topic. Each event is in it exactly once, across reloads, crashes and tabs. */
export class Projection<State> {
  readonly lifecycle: EventTarget<SubscriptionLifecycle>;
  /** Resolves when the stored state has been taken up, which needs no server. */
  readonly loaded: Promise<void>;
  readonly #topic: TopicContext;
  readonly #types: string[] | undefined;
  readonly #rebuilds: boolean;
  readonly #parts: FoldParts;
  readonly #fold: Fold<State>;
  readonly #heedErasure: (news: ErasureNews) => void;
  readonly #life: AbortController;
  readonly #changes = new EventTarget<{ change: undefined }>();
  readonly #loaded = deferred();
  #ready = deferred();
  #opened = false;
  #error: TidelogError | undefined;
  #run: AbortController | undefined;
  #running: Promise<void> | undefined;

  /** @internal */
  constructor(topic: TopicContext, options: ProjectionOptions, fold: (parts: FoldParts) => Fold<State>) {
    const { session } = topic;
    const { version = 1, onGap = "fail" } = options;
    if (session.signal.aborted) throw abortError(session.signal);
    checkChoice(onGap, ["fail", "rebuild"], "onGap");
    const key = session.key("projection", topic.name, checkName(options.name, "A projection's name"));
    const types = checkTypes(options.types);
    this.#topic = topic;
    this.#types = types;
    this.#rebuilds = onGap === "rebuild";
    this.lifecycle = new EventTarget({ parent: session.status.lifecycle });
    this.loaded = this.#loaded.promise;
    this.#life = scope(session.signal, options.signal);
    const { signal } = this.#life;
    this.#parts = {
      topic,
      store: session.store,
      types,
      key,
      signal,
      recipe: JSON.stringify([version, ...(types ?? []).toSorted()]),
      fromKept: this.#rebuilds,
      changed: () => this.#changes.emit("change"),
      warn: (error) => session.warn(error, topic.name, this.lifecycle),
    };
    this.#heedErasure = erasureHeeder(topic, this.#parts.warn);
    this.#fold = fold(this.#parts);
    session.storing.whileTrue(signal, () => this.#isInMemory && this.#start(false));
    onAbort(signal, () => {
      for (const waiting of [this.#loaded, this.#ready]) waiting.reject(abortError(signal));
      this.#changes.clear();
      this.lifecycle.emit("close", { topic: topic.name });
    });
    this.#start(false);
  }

  /** The initial state until it has `loaded`. If it is optimistic, with pending events laid over it. */
  get state(): State {
    return this.#fold.state;
  }

  /** The state that the log alone gives, up to `offset`. */
  get confirmed(): State {
    return this.#fold.confirmed;
  }

  get offset(): Offset {
    return this.#fold.offset || START;
  }

  /** Resolves when it has caught up with the topic and stored that. Rejects if it fails or is closed before. */
  get ready(): Promise<void> {
    return this.#ready.promise;
  }

  /** Why it has stopped following the topic. The state is still right for its `offset`. */
  get error(): TidelogError | undefined {
    return this.#error;
  }

  /**
   * Calls `listener` now, and whenever the state or `error` may have changed. It needs no `this`, so it serves as a
   * Svelte store and as the first argument of `useSyncExternalStore`.
   */
  readonly subscribe = (listener: (state: State) => void): Off => {
    listener(this.state);
    return this.#changes.on("change", () => listener(this.state));
  };

  /** Drops the state and any error, and folds the events that the topic still keeps. Resolves when it has caught up. */
  rebuild(): Promise<void> {
    const { signal } = this.#life;
    if (signal.aborted) return Promise.reject(abortError(signal));
    const before = this.#ready;
    this.#ready = deferred();
    this.ready.then(before.resolve, before.reject);
    this.#start(true);
    return this.ready;
  }

  /** Stops following the topic. It resolves when the state is stored, where it stays for the next time. */
  async close(): Promise<void> {
    this.#life.abort(new TidelogError("closed", "The projection is closed"));
    await this.#running;
  }

  get #isInMemory(): boolean {
    return this.#parts.store !== this.#topic.session.store;
  }

  /** The first time, it begins in memory if the store is silent. Later it keeps the state that it has, and waits. */
  #open(rebuild: boolean, mayUseMemory: boolean, signal: AbortSignal): Promise<void> {
    const { session } = this.#topic;
    const open = (): Promise<void> =>
      this.#fold.open(rebuild).catch((error) => {
        if (!(mayUseMemory && isStall(error) && session.storing.signal.aborted)) throw error;
        this.#parts.store = memoryStore();
        return this.#fold.open(false);
      });
    return session.persist(signal, open, isStall);
  }

  #start(rebuild: boolean): void {
    this.#run?.abort();
    const run = scope(this.#life.signal);
    this.#run = run;
    this.#running = Promise.resolve(this.#running)
      .then(() => this.#follow(rebuild, run.signal))
      .catch((error: TidelogError) => {
        if (run.signal.aborted) return;
        run.abort();
        this.#error = error;
        for (const waiting of [this.#loaded, this.#ready]) waiting.reject(error);
        this.#topic.session.status.fail({ error, topic: this.#topic.name }, this.lifecycle);
        this.#changes.emit("change");
      });
  }

  async #follow(rebuild: boolean, signal: AbortSignal): Promise<void> {
    const topic = this.#topic;
    const fold = this.#fold;
    if (this.#isInMemory) [this.#parts.store, this.#opened] = [topic.session.store, false];
    // A build that an erasure began runs to the tail before it heeds another, or frequent ones would never let it end.
    let isRenewing = false;
    // Set after a gap that the topic's own state has bridged.
    let hasLeapt = false;
    while (!signal.aborted) {
      // A fold can drop only a build that it has seen.
      if (rebuild && !this.#opened) await this.#open(false, false, signal);
      if (!hasLeapt) await this.#open(rebuild, !(rebuild || this.#opened || fold.needsDatabase), signal);
      this.#opened = true;
      rebuild = hasLeapt = false;
      this.#error = undefined;
      this.#loaded.resolve();
      // Subscribers hear of such a build with its first page, so that a view does not flash empty.
      if (!isRenewing) this.#changes.emit("change");
      try {
        if (fold.offset <= START) await fold.adopt?.(signal);
        for await (const batch of follow(topic, { after: fold.offset, types: this.#types }, signal)) {
          this.#heedErasure(batch);
          if (!isRenewing && this.#isOutdatedBy(batch)) {
            isRenewing = true;
            await this.#renew(batch, signal);
            if (fold.offset !== batch.after) break;
          }
          if (!(await this.#apply(batch, signal)) || signal.aborted) break;
          if (isRenewing) this.#changes.emit("change");
          if (!batch.upToDate) continue;
          if (!batch.live) {
            this.#ready.resolve();
            this.lifecycle.emit("caughtup", { topic: topic.name, offset: batch.next });
          }
          isRenewing = this.#isOutdatedBy(batch);
          if (!isRenewing) continue;
          await this.#renew(batch, signal);
          break;
        }
      } catch (error) {
        if (!isGap(error)) throw error;
        this.#heedErasure(error.details as ErasureNews);
        hasLeapt = !!(await fold.adopt?.(signal));
        if (hasLeapt) continue;
        // The stored state may lie past the gap. It starts again from that when the store is back.
        if (this.#isInMemory) return;
        const { reason, resume, ...news } = error.details as Gap & ErasureNews;
        rebuild = this.lifecycle.emit("gap", { topic: topic.name, reason, from: this.offset, resume });
        if (rebuild && this.#rebuilds) continue;
        if (this.#isOutdatedBy(news)) await this.#renew(news, signal);
        throw error;
      }
    }
  }

  /** Nothing tells which events a state was made of, so any erasure may have taken one. */
  #isOutdatedBy({ lastErasure }: ErasureNews): boolean {
    return !!lastErasure && lastErasure !== this.#parts.lastErasure;
  }

  /** Drops the state, for a new build or for one that another tab has begun since this erasure. */
  async #renew({ lastErasure }: ErasureNews, signal: AbortSignal): Promise<void> {
    Object.assign(this.#parts, { lastErasure, isErasureNews: true });
    await this.#open(false, false, signal);
    this.#parts.isErasureNews = false;
  }

  /** Takes the events through the schema. If it refuses one, those before it are folded and the refusal is thrown. */
  async #apply(batch: Batch, signal: AbortSignal): Promise<boolean> {
    const { schema } = this.#topic;
    const events = eventsOf(batch.after, batch.pages, this.#types);
    for (let at = 0; schema && at < events.length; at++) {
      const event = events[at] as LogEvent;
      try {
        const shaped = event.through(schema);
        events[at] = isThenable(shaped) ? await abortable(shaped, signal) : shaped;
      } catch (cause) {
        const next = events[at - 1]?.offset;
        if (signal.aborted || (next && !(await this.#fold.apply(events.slice(0, at), { ...batch, next }))))
          return false;
        throw event.blame("The schema", cause);
      }
    }
    return batch.next === batch.after || (!signal.aborted && this.#fold.apply(events, batch));
  }
}
