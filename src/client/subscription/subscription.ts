import { Event } from "../../events/event.ts";
import { EventTarget } from "../../events/event-target.ts";
import { HOST } from "../../events/keys.ts";
import type { AnyEvents, EventPattern } from "../../events/types.ts";
import { composeMiddleware, type Middleware } from "../../handlers/middleware.ts";
import { checkChoice, checkCount } from "../../handlers/options.ts";
import { checkRetryPolicy, type RetryPolicy } from "../../handlers/retry-policy.ts";
import { timestamp } from "../../protocol/draft.ts";
import type { ErasureNews } from "../../protocol/erasure.ts";
import { TidelogError } from "../../protocol/errors.ts";
import { checkOffset, type Gap, type Offset, START } from "../../protocol/offset.ts";
import type { TopicContext } from "../context.ts";
import type { BootstrapProgress, SubscriptionLifecycle } from "../lifecycle.ts";
import { elect } from "../link/election.ts";
import { checkTypes, eventsOf, type LogEvent, type Logged, type TopicEvent } from "../log-event.ts";
import { memoryStore } from "../store/memory.ts";
import { isStall } from "../store/watchdog.ts";
import { abortable, abortError, checkSignal, deferred, ignore, inTurn, onAbort, scope } from "../waiting.ts";
import { type BackfillParts, type Bootstrap, runBackfills } from "./backfill.ts";
import { LogCache } from "./cache.ts";
import { type Backfill, Checkpoint, type Progress, startAt } from "./checkpoint.ts";
import { type DeadLetter, Delivery, type SetAside } from "./delivery.ts";
import { type Attempts, type Batch, backward, follow, readPage } from "./feed.ts";
import { forgetErased } from "./forget-erased.ts";
import { offsetKey } from "./offsets.ts";

export interface SubscribeOptions<T extends object = AnyEvents> {
  /** With a name, the offset is stored, and the subscription carries on from it the next time. */
  name?: string;
  /**
   * Where to start if no offset is stored: `"now"` (the default), `"start"`, after an offset, at a time, or with the
   * `last` so many events of its `types`.
   */
  from?: "now" | "start" | (Offset & {}) | Date | { last: number };
  /** Only these types or patterns. When a later release adds one to a named subscription, its history is fetched. */
  types?: EventPattern<T> | readonly EventPattern<T>[];
  /** How a listener that fails is tried again. The default is three attempts. */
  retry?: RetryPolicy;
  /** Runs around each attempt at an event, the first outermost. */
  middleware?: readonly Middleware<TopicEvent<T>>[];
  /** Run in one tab at a time. It needs a name. */
  exclusive?: boolean;
  /** Keep a copy of the log in the store, so that `from: "start"` replays it and fetches only the rest. */
  cache?: boolean;
  /** `"manual"` leaves the history of added types until `bootstrap.start()`. By default it comes before live events. */
  bootstrap?: "auto" | "manual";
  signal?: AbortSignal;
}

/** A topic's events in order, history and live alike. An event is done with when all its listeners have finished. */
export class Subscription<T extends object = AnyEvents> extends EventTarget<T, Logged> {
  declare readonly lifecycle: EventTarget<SubscriptionLifecycle>;
  /** Resolves when it has caught up for the first time. Rejects if it ends before that. */
  declare readonly ready: Promise<void>;
  /** Events that were parked. `retry` gives each to the listeners once, and rejects at the first that fails again. */
  declare readonly deadLetters: SetAside<DeadLetter>;
  declare readonly bootstrap: Bootstrap;
  readonly #topic: TopicContext;
  readonly #options: SubscribeOptions<T>;
  readonly #types: string[] | undefined;
  readonly #life: AbortController;
  readonly #ready = deferred();
  readonly #checkpoint: Checkpoint;
  readonly #delivery: Delivery;
  readonly #cache: LogCache | undefined;
  readonly #forgetErased: (lastErasure: Offset) => void;
  /** What is owed, and the signal of this tab's turn. It resolves when the subscription first runs here. */
  readonly #turn = deferred<[Backfill[], AbortSignal]>();
  readonly #backfills = inTurn();
  #position: { readonly offset: Offset } | undefined;
  #error: TidelogError | undefined;

  /** @internal */
  constructor(topic: TopicContext, options: SubscribeOptions<T>) {
    super();
    const { session } = topic;
    const { name, from = "now", bootstrap = "auto" } = options;
    checkSignal(session.signal);
    if (options.exclusive && !name)
      throw new TidelogError("invalid_argument", "An exclusive subscription needs a name");
    checkChoice(bootstrap, ["auto", "manual"], "bootstrap");
    const key = name === undefined ? "" : offsetKey(session, topic.name, name);
    const store = key ? session.store : memoryStore();
    const fail = (error: TidelogError): void => session.warn(error, topic.name, this.lifecycle);
    const since = from instanceof Date ? timestamp(from, "from") : undefined;
    const last = typeof from === "object" && !since ? checkCount((from as { last?: number })?.last, "from.last") : 0;
    const fresh =
      from === "now" || last ? undefined : startAt(from === "start" || since ? "" : checkOffset(from), since);
    if (options.middleware) this[HOST].around = composeMiddleware(options.middleware as readonly Middleware<unknown>[]);
    this.lifecycle = new EventTarget({ parent: session.status.lifecycle });
    this.ready = this.#ready.promise;
    this.#topic = topic;
    this.#options = options;
    this.#types = checkTypes(options.types);
    this.#checkpoint = new Checkpoint(store, key, this.#types, session.signal, fail);
    this.#cache = options.cache ? new LogCache(topic, this.#types, fail) : undefined;
    // Delivery does not wait for it. It goes on after `close()`, and is done again whenever a subscription starts.
    this.#forgetErased = (lastErasure) => {
      for (const each of new Set([session.store, store])) {
        session
          .persist(session.signal, () => forgetErased(topic, each, lastErasure))
          .catch((error) => this.closed || fail(error));
      }
    };
    this.#delivery = new Delivery({
      host: this[HOST],
      schema: topic.schema,
      retry: checkRetryPolicy(options.retry ?? {}),
      store,
      persist: (write) => session.persist(this.#life.signal, write, isStall),
      key: session.key("dead", topic.name, name ?? ""),
      failed: (error, { attributes: event, offset }) => {
        if (session.status.fail({ error, topic: topic.name, event, offset }, this.lifecycle)) return true;
        this.#stop(error, true);
        return false;
      },
    });
    this.deadLetters = this.#delivery.deadLetters();
    this.bootstrap = { status: "pending", handled: 0, total: 0, start: () => this.#backfill() };
    this.#life = scope(session.signal, options.signal);
    this.#start(fresh, last).catch((error) => this.#stop(error));
  }

  /** The offset of the last event that is done with, or where it started. Unset until that is known. */
  get offset(): Offset | undefined {
    return this.#position && (this.#position.offset || START);
  }

  get closed(): boolean {
    return this.#life.signal.aborted;
  }

  /** No further event is delivered. It resolves when the offset is stored, and does not wait for a running listener. */
  async close(): Promise<void> {
    this.#life.abort(new TidelogError("closed", "The subscription is closed"));
    // A listener that calls this has yet to return, and the offset to move past its event.
    await undefined;
    await this.#checkpoint.saved;
  }

  #stop(error: TidelogError, reported = false): void {
    if (this.closed) return;
    this.#error = error;
    if (!reported) this.#topic.session.status.fail({ error, topic: this.#topic.name }, this.lifecycle);
    this.#life.abort(error);
  }

  async #start(fresh: Progress | undefined, last: number): Promise<void> {
    const { signal } = this.#life;
    const { name = "", exclusive, from } = this.#options;
    const [link, release] = this.#topic.links.hold(this.#topic.name);
    const tell = (data: SubscriptionLifecycle["state"]): unknown =>
      this.lifecycle.dispatchEvent(new Event("state", { data }));
    this.#topic.session.status.watchers.add(tell);
    onAbort(signal, () => {
      release();
      this.#topic.session.status.watchers.delete(tell);
      this.#ready.reject(abortError(signal));
      this.#emit("close", { error: this.#error });
    });
    const load = (initial?: Progress): Promise<Progress | undefined> =>
      this.#checkpoint.open(initial, from === "start" ? "" : undefined);
    const attempts: Attempts = (read) => this.#topic.session.persist(signal, read);
    const findPlace = async (): Promise<Offset> => {
      if (!last) return (await attempts(() => readPage(this.#topic, { after: "now" }, signal))).next;
      const query = { before: "now", types: this.#types, limit: last, format: "count" } as const;
      let place = "";
      for await (const page of backward(this.#topic, query, signal, attempts)) place = page.after;
      return place;
    };
    // Publishes wait for this, so it does not wait for a silent store.
    const findStart = async (): Promise<Progress> => (await load().catch(ignore)) ?? startAt(await findPlace());
    const open = async (): Promise<Progress> => {
      const initial = fresh ?? (await findStart().finally(link.pin()));
      return this.#topic.session.persist(signal, () => load(initial), isStall) as Promise<Progress>;
    };
    const progress = await open();
    if (!(exclusive && this.#topic.session.hasTabs)) return this.#run(progress, signal);
    const lead = (term: AbortSignal): void => {
      // The tab that led before has moved the offset.
      open()
        .then((latest) => this.#run(latest, term))
        .catch((error) => term.aborted || this.#stop(error));
    };
    this.#topic.session.awake.whileTrue(signal, (awake) =>
      elect(this.#topic.session.key("exclusive", this.#topic.name, name), awake, { lead }),
    );
  }

  async #run(progress: Progress, signal: AbortSignal): Promise<void> {
    let cursor = progress.offset;
    let lastErasure: Offset | undefined;
    let since = cursor ? undefined : progress.since;
    const moved = (to: { readonly offset: Offset }): void => {
      this.#position = to;
      if (this.#options.name) this.#checkpoint.moveOffset(to);
    };
    const handle = async (batch: Batch): Promise<void> => {
      await this.#delivery.run(eventsOf(batch.after, batch.pages, this.#types), signal, moved);
      if (signal.aborted) return;
      cursor = batch.next;
      since = undefined;
      moved({ offset: cursor });
    };
    this.#position = { offset: cursor };
    // What was handled while the store was silent is stored when it is back.
    this.#topic.session.storing.whileTrue(signal, () => this.#position && moved(this.#position));
    this.#turn.resolve([progress.backfills, signal]);
    this.#turn.promise = Promise.resolve([progress.backfills, signal]);
    // A failure shows in its status, and does not keep live events back.
    if (!progress.backfills.length || this.#options.bootstrap !== "manual") await this.#backfill().catch(ignore);

    const cache = since ? undefined : this.#cache;
    if (cache && !cursor) {
      for await (const batch of cache.replayBatches()) {
        if (signal.aborted) return;
        await handle(batch);
      }
    }
    while (!signal.aborted) {
      try {
        for await (const batch of follow(this.#topic, { after: cursor, types: this.#types, since }, signal)) {
          // Live frames do not carry it.
          if (batch.lastErasure && batch.lastErasure !== lastErasure) {
            lastErasure = batch.lastErasure;
            this.#forgetErased(lastErasure);
          }
          this.#tellErased(batch);
          cache?.addBatch(batch, lastErasure);
          await handle(batch);
          if (signal.aborted || batch.live || !batch.upToDate) continue;
          await this.#checkpoint.saved;
          this.#ready.resolve();
          this.#emit("caughtup", { offset: cursor });
        }
      } catch (error) {
        if ((error as TidelogError).code === "gap") await this.#cache?.clear();
        const resume = this.#cross(error, cursor);
        if ((error as TidelogError).details.reason !== "trimmed") await this.#checkpoint.restart(cursor, resume);
        cursor = resume;
      }
    }
  }

  /** Emits on `lifecycle`, with the topic's name. `false` if it was prevented. */
  #emit<Type extends keyof SubscriptionLifecycle>(
    type: Type,
    data: Omit<SubscriptionLifecycle[Type], "topic">,
  ): boolean {
    return (this.lifecycle as unknown as EventTarget).emit(type, { topic: this.#topic.name, ...data });
  }

  #tellErased({ erased: offsets }: ErasureNews): void {
    if (offsets) this.#emit("erased", { offsets, includes: (event) => offsets.includes((event as LogEvent).slot) });
  }

  #cross(error: unknown, from: Offset): Offset {
    if (!(error instanceof TidelogError && error.code === "gap")) throw error;
    const { reason, resume } = error.details as Gap;
    this.#tellErased(error.details as ErasureNews);
    if (!this.#topic.session.status.isHeard("gap", this.lifecycle)) console.warn(error);
    if (this.#emit("gap", { reason, from, resume })) return resume;
    this.#stop(error, true);
    throw error;
  }

  #backfill(): Promise<void> {
    const parts: BackfillParts = {
      topic: this.#topic,
      checkpoint: this.#checkpoint,
      deliverer: this.#delivery,
      cross: (error, from) => this.#cross(error, from),
      reportProgress: (change) => {
        const { start, ...progress }: Bootstrap & BootstrapProgress = Object.assign(this.bootstrap, change);
        this.#emit("bootstrap", progress);
      },
    };
    const run = async (): Promise<void> => {
      const [jobs, signal] = await this.#turn.promise;
      if (jobs.length) await runBackfills(parts, jobs, signal);
      else Object.assign(this.bootstrap, { status: "done" });
    };
    // After any run that is under way, which leaves nothing to do unless it failed.
    return abortable(this.#backfills(run), this.#life.signal);
  }
}
