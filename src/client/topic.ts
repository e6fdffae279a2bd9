import type { EventTarget } from "../events/event-target.ts";
import { isThenable } from "../events/propagation.ts";
import type { AnyEvents, EventPattern, EventType } from "../events/types.ts";
import { checkCount } from "../handlers/options.ts";
import { isRetryable, withRetry } from "../handlers/with-retry.ts";
import { type EventOptions, timestamp } from "../protocol/draft.ts";
import { TidelogError } from "../protocol/errors.ts";
import { checkOffset, type Offset } from "../protocol/offset.ts";
import type { DataToPublish } from "../protocol/published-as.ts";
import type { TopicContext } from "./context.ts";
import { checkTypes, eventAt, eventsOf, type TopicEvent } from "./log-event.ts";
import type { Published } from "./outbox/rows.ts";
import type { Outgoing } from "./outgoing.ts";
import { undo } from "./store/indexed-db.ts";
import type { AppTransaction } from "./store/store.ts";
import { type Attempts, backward, history } from "./subscription/feed.ts";
import { type SubscribeOptions, Subscription } from "./subscription/subscription.ts";
import { checkSignal, ignore, scope } from "./waiting.ts";

export interface PublishOptions extends EventOptions {
  /** Ends the wait. An event that is in the outbox by then is still sent, and the error is `outcome_unknown`. */
  signal?: AbortSignal;
}

export interface EnqueueOptions extends PublishOptions {
  /**
   * A read-write transaction of the app's that covers `STORE_NAME`. The event commits with it or not at all: the call
   * resolves while it is still open, and aborts it if it fails.
   */
  transaction?: AppTransaction;
}

export interface ReadOptions<T extends object = AnyEvents> {
  /** By default it starts at the earliest event that is kept. If what follows `after` is gone, it throws a `gap`. */
  after?: Offset;
  /** Read backward, newest first: from the event before this one, or with `"now"` from the last. Not with `after` or `since`. */
  before?: "now" | (Offset & {});
  types?: EventPattern<T> | readonly EventPattern<T>[];
  key?: string;
  since?: Date | number | string;
  /** Stop after this many events. */
  limit?: number;
  signal?: AbortSignal;
}

/** Data, which may be left out if it can be `undefined`, and options. */
type Rest<Data, Options> = undefined extends Data ? [data?: Data, options?: Options] : [data: Data, options?: Options];

/** One topic of a client. It is only a handle: it holds nothing open, and need not be closed. */
export class Topic<T extends object = AnyEvents> {
  declare readonly name: string;
  /** @internal */
  declare readonly context: TopicContext;
  readonly #outgoing: () => unknown;

  /** @internal */
  constructor(context: TopicContext, outgoing: () => unknown) {
    this.name = context.name;
    this.context = context;
    this.#outgoing = outgoing;
  }

  /** Each event is dispatched here before it is sent, and bubbles to `client.outgoing`. `preventDefault()` vetoes it. */
  get outgoing(): EventTarget<T, Outgoing> {
    return this.#outgoing() as EventTarget<T, Outgoing>;
  }

  /** Resolves when the event is in the log, however long the server is away. Calls made together travel together. */
  publish<Type extends EventType<T>>(
    type: Type,
    ...rest: Rest<DataToPublish<T, Type>, PublishOptions & { deliverAt?: undefined; delay?: undefined }>
  ): Promise<Published>;
  /** A scheduled event has no offset yet: it resolves when the topic has stored it for later. */
  publish<Type extends EventType<T>>(
    type: Type,
    ...rest: Rest<DataToPublish<T, Type>, PublishOptions>
  ): Promise<{ id: string; offset?: Offset }>;
  publish(type: string, data?: unknown, options: PublishOptions = {}): Promise<Published> {
    return this.#add(type, data, options, true);
  }

  /** Resolves when the event is in the outbox. From there it reaches the log once, or is set aside with a reason. */
  enqueue<Type extends EventType<T>>(
    type: Type,
    ...rest: Rest<DataToPublish<T, Type>, EnqueueOptions>
  ): Promise<{ id: string }>;
  enqueue(type: string, data?: unknown, options: EnqueueOptions = {}): Promise<{ id: string }> {
    const { transaction } = options;
    const added = this.#add(type, data, options, false, transaction);
    if (!transaction) return added;
    return added.catch((error) => {
      undo(transaction);
      throw error;
    });
  }

  /** The history up to the tail, or back to the start, a page at a time. It throws if the server cannot be reached in three attempts. */
  async *read(options: ReadOptions<T> = {}): AsyncGenerator<TopicEvent<T>, void, undefined> {
    const { after, before, key, since, limit } = options;
    if (limit !== undefined) checkCount(limit, "limit");
    const query = {
      after: after === undefined ? "" : checkOffset(after),
      types: checkTypes(options.types),
      since: since === undefined ? since : timestamp(since, "since"),
      key,
      limit,
    };
    const run = scope(options.signal, this.context.session.signal);
    const { signal } = run;
    let left = limit ?? Infinity;
    const attempts: Attempts = (read) =>
      withRetry({ ...this.context.session.reconnect, attempts: 3, signal, when: isRetryable }, read);
    const batches =
      before === undefined
        ? history(this.context, query, signal, attempts)
        : backward(
            this.context,
            { ...query, before: before === "now" ? before : checkOffset(before), format: "events" },
            signal,
            attempts,
          );
    try {
      for await (const batch of batches) {
        for (const event of "pages" in batch ? eventsOf(batch.after, batch.pages) : batch.events.map(eventAt)) {
          checkSignal(signal);
          yield event.through(this.context.schema) as unknown as TopicEvent<T>;
          if (!--left) return;
        }
      }
    } finally {
      run.abort();
    }
  }

  /** Starts a subscription. No event is delivered in this tick, so listeners that are added now miss none. */
  subscribe(options: SubscribeOptions<T> = {}): Subscription<T> {
    return new Subscription(this.context, options);
  }

  #add(
    type: string,
    data: unknown,
    options: PublishOptions,
    awaitsLog: boolean,
    transaction?: AppTransaction,
  ): Promise<Published> {
    try {
      const event = this.context.prepare(type, data, options);
      if (transaction && isThenable(event)) {
        event.catch(ignore);
        throw new TidelogError("invalid_argument", "A transaction cannot wait for an async schema");
      }
      return this.context.outbox.add(this.name, event, { awaitsLog, signal: options.signal, transaction });
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
