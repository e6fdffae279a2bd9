import type { LogEvent, TopicEvent } from "../client/log-event.ts";
import type { Batch } from "../client/subscription/feed.ts";
import type { Topic } from "../client/topic.ts";
import type { AnyEvents } from "../events/types.ts";
import { messageOf, TidelogError } from "../protocol/errors.ts";
import { randomId } from "../protocol/names.ts";
import { covers, type Offset, START } from "../protocol/offset.ts";
import { checkReduced } from "../protocol/state.ts";
import { claimHead, type Head, wipedHead } from "./head.ts";
import { Overlay } from "./overlay.ts";
import { type Fold, type FoldParts, Projection, type ProjectionOptions } from "./projection.ts";
import { fetchState } from "./topic-state.ts";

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
  readonly #named: Pick<ProjectionOptions, "name" | "version">;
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

  constructor(parts: FoldParts, { name, version, initial, reduce, optimistic }: ProjectOptions<AnyEvents, State>) {
    this.#parts = parts;
    this.#stateKey = `${parts.key}state\0`;
    this.#named = { name, version };
    this.#initial = initial;
    this.confirmed = initial;
    this.#reduce = (state, event) => checkReduced(reduce(state, event as TopicEvent), initial);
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

  async adopt(signal: AbortSignal): Promise<boolean> {
    const found = await fetchState(this.#parts, this.#named, signal);
    if (!found) return false;
    await this.#overlay?.awaitAnswers(signal);
    const isAfterGap = this.offset > START;
    this.confirmed = found.state as State;
    this.offset = found.offset;
    this.#parts.lastErasure = found.lastErasure;
    this.#failure = undefined;
    this.#overlay?.leap();
    this.#parts.changed();
    await this.#save({ lastErasure: found.lastErasure }, isAfterGap).catch(this.#parts.warn);
    return true;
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

  /** After a gap the offset may be of another log, so the state is stored as a new build. */
  #save(adopted?: Pick<Head, "lastErasure">, isAfterGap = false): Promise<void> {
    const { key, store } = this.#parts;
    return store.transact("readwrite", async (transaction) => {
      let head = (await transaction.get<Head>(key)) ?? wipedHead(this.#parts, this.#build);
      if (isAfterGap && head?.recipe === this.#parts.recipe) {
        this.#build = randomId();
        head = { ...head, build: this.#build, offset: "" };
      }
      // Another tab has got further, or has begun a new build.
      if (!head || head.build !== this.#build || covers(head.offset, this.offset) || !covers(this.offset, head.offset))
        return;
      transaction.put(this.#stateKey, this.confirmed);
      transaction.put(key, {
        ...head,
        ...adopted,
        offset: this.offset,
        applied: this.#overlay?.applied,
      } satisfies Head);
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
