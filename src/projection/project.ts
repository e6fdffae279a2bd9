import type { LogEvent, TopicEvent } from "../client/log-event.ts";
import type { Batch } from "../client/subscription/feed.ts";
import type { Topic } from "../client/topic.ts";
import { isThenable } from "../events/propagation.ts";
import type { AnyEvents } from "../events/types.ts";
import { messageOf, TidelogError } from "../protocol/errors.ts";
import { covers, type Offset } from "../protocol/offset.ts";
import { claimHead, type Head } from "./head.ts";
import { Overlay } from "./overlay.ts";
import { type Fold, type FoldParts, Projection, type ProjectionOptions } from "./projection.ts";

export interface ProjectOptions<T extends object = AnyEvents, State = unknown> extends ProjectionOptions<T> {
  /** The state before the first event. State is stored by structured clone: plain data, maps, sets and dates. */
  initial: State;
  /**
   * The state after an event. It must depend on nothing else, and have no other effect. It may change `state` in
   * place and return it. `pending` is set on an event that is not in the log yet.
   */
  reduce(state: State, event: TopicEvent<T> & { readonly pending?: true }): State;
  /** Lays the events that wait in the outbox over the state, until each is confirmed or refused. */
  optimistic?: boolean;
}

/** A state that is held in memory and stored whole. Each tab folds for itself, and the one that is furthest stores. */
class ReducerFold<State> implements Fold<State> {
  confirmed: State;
  offset: Offset = "";
  readonly #parts: FoldParts;
  readonly #initial: State;
  readonly #reduce: (state: State, event: LogEvent) => State;
  readonly #overlay: Overlay<State> | undefined;
  readonly #stateKey: string;
  #build: string | undefined;

  constructor(parts: FoldParts, { initial, reduce, optimistic }: ProjectOptions<AnyEvents, State>) {
    this.#parts = parts;
    this.#stateKey = `${parts.key}state\0`;
    this.#initial = initial;
    this.confirmed = initial;
    this.#reduce = (state, event) => {
      const next = reduce(state, event as TopicEvent);
      if (isThenable(next)) throw new Error("it returned a promise: it must be synchronous");
      if (next === undefined && initial !== undefined) throw new Error("it returned nothing: return the state");
      return next;
    };
    this.#overlay = optimistic ? new Overlay(parts, this, this.#reduce) : undefined;
  }

  get state(): State {
    return this.#overlay ? this.#overlay.state : this.confirmed;
  }

  async open(rebuild: boolean): Promise<void> {
    await this.#overlay?.join();
    const [head, state] = await this.#parts.topic.session.store.transact("readwrite", async (transaction) => {
      const [head, isNew] = await claimHead(transaction, this.#parts, rebuild ? this.#build : undefined);
      if (isNew) transaction.put(this.#stateKey, this.#initial);
      return [head, (await transaction.get(this.#stateKey)) as State] as const;
    });
    this.#take(head, state);
  }

  async apply(events: LogEvent[], { after, next }: Pick<Batch, "after" | "next">): Promise<boolean> {
    await this.#overlay?.look();
    const before = this.state;
    let state = this.confirmed;
    let at = 0;
    try {
      for (; at < events.length; at++) state = this.#reduce(state, events[at] as LogEvent);
    } catch (cause) {
      await this.#recover(after, events.slice(0, at));
      throw (events[at] as LogEvent).blame("The reducer", cause);
    }
    this.confirmed = state;
    this.offset = next;
    this.#overlay?.confirm(events);
    // An object may have been changed in place.
    if (!Object.is(before, this.state) || (events.length && typeof state === "object")) this.#parts.changed();
    await this.#save().catch(this.#parts.warn);
    return true;
  }

  #take({ build, offset, applied }: Head, state: State): void {
    this.#build = build;
    this.offset = offset;
    this.confirmed = state;
    this.#overlay?.restart(applied);
  }

  /** A reducer that throws may have left the state half changed, so it is made again from the stored one. */
  async #recover(after: Offset, good: LogEvent[]): Promise<void> {
    const { key, topic } = this.#parts;
    const none: Head = { build: "", recipe: "", offset: "" };
    const [head, state] = await topic.session.store
      .transact("readonly", (reading) => Promise.all([reading.get<Head>(key), reading.get<State>(this.#stateKey)]))
      .catch(() => []);
    if (head && head.build === this.#build) this.#take(head, state as State);
    else this.#take({ ...none, build: this.#build ?? "" }, structuredClone(this.#initial));
    const next = good.at(-1)?.offset;
    if (next && this.offset === after) await this.apply(good, { after, next });
  }

  #save(): Promise<void> {
    const { key, topic } = this.#parts;
    return topic.session.store.transact("readwrite", async (transaction) => {
      const head = await transaction.get<Head>(key);
      // Another tab has got further, or has begun a new build.
      if (!head || head.build !== this.#build || covers(head.offset, this.offset) || !covers(this.offset, head.offset))
        return;
      transaction.put(this.#stateKey, this.confirmed);
      transaction.put(key, { ...head, offset: this.offset, applied: this.#overlay?.applied } satisfies Head);
    });
  }
}

/**
 * Folds a topic into a state that is stored with its offset, in one transaction. After a reload it is there at once,
 * offline too, and only newer events are fetched.
 */
export function project<T extends object, State>(
  topic: Topic<T>,
  options: ProjectOptions<T, State>,
): Projection<State> {
  if (typeof options?.reduce !== "function") {
    throw new TidelogError("invalid_argument", "A projection needs reduce: a function of the state and an event");
  }
  try {
    structuredClone(options.initial);
  } catch (cause) {
    throw new TidelogError("invalid_argument", `initial cannot be stored: ${messageOf(cause)}`, { cause });
  }
  const untyped = options as unknown as ProjectOptions<AnyEvents, State>;
  return new Projection(topic.context, untyped, (parts) => new ReducerFold(parts, untyped));
}
