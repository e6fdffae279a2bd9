import type { LogEvent, TopicEvent } from "../client/log-event.ts";
import type { Batch } from "../client/subscription/feed.ts";
import type { Topic } from "../client/topic.ts";
import { isThenable } from "../events/propagation.ts";
import type { AnyEvents } from "../events/types.ts";
import { messageOf, TidelogError } from "../protocol/errors.ts";
import { covers, type Offset } from "../protocol/offset.ts";
import { claimHead, type Head, wipedHead } from "./head.ts";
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
  /**
   * Where the reducer threw. It may have left the state half changed, and earlier events' data too. So the stored
   * state is taken up again, and the events are fetched again and folded up to there.
   */
  #failure: { slot: Offset; error: TidelogError } | undefined;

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
    const [head, state] = await this.#parts.store.transact("readwrite", async (transaction) => {
      const [head, isNew] = await claimHead(transaction, this.#parts, rebuild ? this.#build : undefined);
      if (isNew) transaction.put(this.#stateKey, this.#initial);
      return [head, (await transaction.get(this.#stateKey)) as State] as const;
    });
    this.#build = head.build;
    this.offset = head.offset;
    this.confirmed = state;
    this.#overlay?.restart(head.applied);
  }

  async apply(events: LogEvent[], { after, next }: Pick<Batch, "after" | "next">): Promise<boolean> {
    const failure = this.#failure;
    const failsAt = failure ? events.findIndex(({ slot }) => slot === failure.slot) : -1;
    if (failure && failsAt >= 0) {
      if (!(await this.apply(events.slice(0, failsAt), { after, next: events[failsAt - 1]?.offset ?? after })))
        return false;
      this.#failure = undefined;
      throw failure.error;
    }
    await this.#overlay?.look();
    const before = this.state;
    let state = this.confirmed;
    for (const event of events) {
      try {
        state = this.#reduce(state, event);
      } catch (cause) {
        this.#failure = { slot: event.slot, error: event.blame("The reducer", cause) };
        return false;
      }
    }
    this.confirmed = state;
    this.offset = next;
    this.#overlay?.confirm(events);
    // An object may have been changed in place.
    if (!Object.is(before, this.state) || (events.length && typeof state === "object")) this.#parts.changed();
    await this.#save().catch(this.#parts.warn);
    return true;
  }

  #save(): Promise<void> {
    const { key, store } = this.#parts;
    return store.transact("readwrite", async (transaction) => {
      const head = (await transaction.get<Head>(key)) ?? wipedHead(this.#parts, this.#build);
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
