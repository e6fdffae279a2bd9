import { messageOf, quote, TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_ATTRIBUTE_CHARS } from "../../../src/protocol/limits.ts";
import { encodeState } from "../../../src/protocol/state.ts";
import { needsOneOrder } from "../../contract/index.ts";
import { type Caller, type Placing, stillBuilding, type Topic } from "../../kernel/index.ts";
import { Allowance } from "./allowance.ts";
import {
  type Checkpoint,
  checkpointOf,
  dropCheckpoint,
  readCheckpoint,
  rowsFor,
  writeCheckpoint,
} from "./checkpoint.ts";
import { EVENTS_PER_ROW, FOLD_STEP_BYTES, MAX_BUILT_BYTES, MAX_STATE_BYTES, MEASURE_BY_BYTES } from "./limits.ts";
import type { Reducer } from "./reducer.ts";
import { countItems, countItemsIfDue, limitPassed, type Measured, requireWithin, weightOf } from "./size.ts";

/** A state in memory. It lives in the isolate's cache, so it may go at any time. */
interface Held extends Checkpoint, Measured {
  /** What has been folded since it was stored. */
  newEvents: number;
  newBytes: number;
}

const CACHED = "projection";
const encoder = new TextEncoder();

/**
 * A topic's state. The reducer changes it in place, so an append costs the same at any size. After a throw or a
 * rollback it is dropped, and made again from the checkpoint and the log.
 */
export class Folded {
  readonly #topic: Topic;
  /** Set while a timer is folding a log that is too long for one step. */
  #isBuilding = false;
  #failure: { reducer: Reducer; error: TidelogError } | undefined;
  readonly #allowance = new Allowance();

  constructor(topic: Topic) {
    this.#topic = topic;
  }

  /** Folds a message that is about to be appended, or throws to refuse it. */
  take(reducer: Reducer, text: string, placing: Placing): void {
    const topic = this.#topic;
    const { position, caller } = placing;
    const held = this.#upTo(reducer, placing);
    countItemsIfDue(held);
    const limit = limitPassed(held);
    if (limit) this.#refuseIfSpent(caller, `is over ${limit}, and takes only a few events a second`);
    try {
      this.#fold(reducer, held, text, position);
      if (limit) this.#requireSmaller(held, limit, caller);
    } catch (error) {
      this.forget();
      this.#allowance.spend(caller, held);
      if (error instanceof TidelogError && error.code === "too_large") throw error;
      throw new TidelogError("rejected", messageOf(error).slice(0, MAX_ATTRIBUTE_CHARS).toWellFormed());
    }
    topic.onRollback(this.forget);
  }

  /** The JSON of the state at the log's tail, as an `EncodedState`. */
  encode(reducer: Reducer): string {
    const { state } = this.#current(reducer);
    try {
      return encodeState(state);
    } catch (cause) {
      throw this.#failed(reducer, `cannot be stored: ${messageOf(cause)}`);
    }
  }

  /** Storing costs as much as the state is large, so it waits until the events since then are about as large. */
  storeIfDue(): void {
    const held = this.#topic.cache.get<Held>(CACHED);
    if (held?.position !== this.#topic.log.tail) return;
    const { bytes, newEvents, newBytes } = held;
    const mayOutgrow = bytes <= MAX_STATE_BYTES && bytes + newBytes >= MEASURE_BY_BYTES;
    const isWorthIt = newEvents >= EVENTS_PER_ROW * rowsFor(bytes) && newBytes >= Math.min(bytes, MEASURE_BY_BYTES);
    if (mayOutgrow || isWorthIt) this.#store(held);
    else this.#keep(held);
  }

  /** The position after which the state still needs the log. With `isUrgent` the state is stored first, if it can be. */
  needsAfter(reducer: Reducer, isUrgent: boolean): number {
    const topic = this.#topic;
    const stored = (): number => checkpointOf(topic)?.position ?? 0;
    if (isUrgent && stored() < topic.log.tail) {
      try {
        this.#store(this.#current(reducer));
      } catch {
        // Whoever writes or asks for the state is told why.
      }
    }
    const isAnothers = checkpointOf(topic)?.recipe !== reducer.recipe && this.canRebuild(reducer);
    return isAnothers ? 0 : stored();
  }

  canRebuild({ definition }: Reducer): boolean {
    return this.#topic.log.floor === 0 || definition.onGap === "rebuild";
  }

  /** One step of a build. Returns whether there is more to do. */
  build(reducer: Reducer | undefined): boolean {
    this.#isBuilding = false;
    try {
      if (reducer) this.#current(reducer);
    } catch (error) {
      if (!(error instanceof TidelogError)) throw error;
      if (!this.#isBuilding) console.error(error);
    }
    return this.#isBuilding;
  }

  /** Leaves nothing of the state, in memory or in storage. */
  drop(): void {
    dropCheckpoint(this.#topic);
    this.forget();
    this.#failure = undefined;
  }

  readonly forget = (): void => this.#topic.cache.delete(CACHED);

  /** The state after the log and the messages that this commit has taken so far. */
  #upTo(reducer: Reducer, { caller, uncommitted }: Placing): Held {
    const { cache, log } = this.#topic;
    const cached = cache.get<Held>(CACHED);
    if (cached?.recipe === reducer.recipe && cached.position === log.tail + uncommitted.length) return cached;
    this.#refuseIfSpent(caller, "has refused too many events in one second");
    try {
      const held = this.#current(reducer);
      for (const text of uncommitted) this.#fold(reducer, held, text, held.position + 1);
      return held;
    } catch (error) {
      this.forget();
      const { code, retryable } = error as TidelogError;
      // The event is not at fault, so its sender keeps it until the Worker has been mended.
      throw retryable || code === "needs_one_order" ? error : new TidelogError("unavailable", messageOf(error));
    }
  }

  #current(reducer: Reducer): Held {
    const topic = this.#topic;
    const { cache, log } = topic;
    if ((topic.settings.partitions ?? 1) > 1) throw needsOneOrder(topic.name, "A projection rule");
    const cached = cache.get<Held>(CACHED);
    if (cached?.recipe === reducer.recipe && cached.position === log.tail) return cached;
    if (this.#failure?.reducer === reducer) throw this.#failure.error;
    const held = this.#isBuilding ? undefined : this.#step(reducer);
    if (held) return this.#keep(held);
    this.#isBuilding = true;
    throw stillBuilding(
      topic,
      CACHED,
      `The state of ${quote(topic.name)} is being built`,
      checkpointOf(topic)?.position,
    );
  }

  /** The state at the tail, if that is within one step. Otherwise it moves the checkpoint on. */
  #step(reducer: Reducer): Held | undefined {
    const { log } = this.#topic;
    let held = this.#load(reducer);
    const thrown = this.#replay(reducer, held, log.tail);
    if (thrown) {
      // What an event built on may have been removed. In a whole log, a throw is a fault of the new reducer.
      if (log.events === log.distance(0)) {
        const offset = this.#topic.offsetAt(thrown.position);
        const error = this.#failed(reducer, `cannot be built, as it fails at ${offset}: ${messageOf(thrown.cause)}`);
        this.#failure = { reducer, error };
        throw error;
      }
      held = this.#load(reducer);
      this.#replay(reducer, held, thrown.position - 1);
      held.position = thrown.position;
    } else if (held.position === log.tail) return held;
    const cause = this.#store(held, MAX_BUILT_BYTES);
    if (cause === undefined) return undefined;
    this.#failure = { reducer, error: this.#failed(reducer, `cannot be built: ${cause}`) };
    throw this.#failure.error;
  }

  #load(reducer: Reducer): Held {
    const topic = this.#topic;
    const { recipe, definition } = reducer;
    const { floor } = topic.log;
    const stored: Checkpoint | undefined = checkpointOf(topic);
    const fresh = { recipe, newEvents: 0, newBytes: 0, uncountedBytes: 0 };
    if (stored?.recipe === recipe && stored.position >= floor)
      return { ...stored, ...fresh, state: readCheckpoint(topic) };
    if (this.canRebuild(reducer))
      return { ...fresh, state: structuredClone(definition.initial), position: floor, bytes: 0, items: 0 };
    const advice = 'deploy the version that it had, or set onGap: "rebuild" to build it from the events that are kept';
    throw this.#failed(reducer, `cannot be built, as retention has removed the first events: ${advice}`);
  }

  /** Folds the log up to `end`, or a step's worth of it. Gives what the reducer threw, if it did. */
  #replay(reducer: Reducer, held: Held, end: number): { position: number; cause: unknown } | undefined {
    for (const { position, text } of this.#topic.log.entries(held.position)) {
      if (position > end) break;
      if (held.newBytes >= FOLD_STEP_BYTES) return undefined;
      try {
        this.#fold(reducer, held, text, position);
      } catch (cause) {
        return { position, cause };
      }
    }
    held.position = end;
    return undefined;
  }

  #fold(reducer: Reducer, held: Held, text: string, position: number): void {
    held.state = reducer.fold(held.state, text, this.#topic.offsetAt(position));
    held.position = position;
    held.newEvents++;
    held.newBytes += text.length;
    held.uncountedBytes += text.length;
  }

  #requireSmaller(held: Held, limit: string, caller: Caller): void {
    const before = weightOf(held);
    countItems(held);
    if (held.bytes > MAX_STATE_BYTES) held.bytes = encoder.encode(encodeState(held.state)).length;
    this.#allowance.spend(caller, held);
    if (weightOf(held) < before) return;
    const message = `The state of ${quote(this.#topic.name)} is over ${limit}, and takes only events that make it smaller`;
    throw new TidelogError("too_large", message);
  }

  /** Gives the cause if it cannot. */
  #store(held: Held, maxWeight = Infinity): string | undefined {
    let body: Uint8Array;
    try {
      countItems(held);
      requireWithin(maxWeight, { bytes: 0, items: held.items });
      body = encoder.encode(encodeState(held.state));
      requireWithin(maxWeight, { bytes: body.length, items: 0 });
    } catch (error) {
      console.error(`The state of ${quote(this.#topic.name)} cannot be stored:`, error);
      held.bytes = Infinity;
      return messageOf(error);
    }
    writeCheckpoint(this.#topic, held, body);
    this.#keep(Object.assign(held, { bytes: body.length, newEvents: 0, newBytes: 0 }));
    return undefined;
  }

  /** A small state may have grown by all of its new events. */
  #keep(held: Held): Held {
    return this.#topic.cache.set(CACHED, held, Math.min(Math.max(weightOf(held), held.newBytes), MAX_STATE_BYTES));
  }

  #refuseIfSpent(caller: Caller, why: string): void {
    if (!this.#allowance.isSpentFor(caller)) return;
    const message = `The projection of ${quote(this.#topic.name)} ${why}`;
    throw new TidelogError("overloaded", message, { details: { retryAfter: 1000 } });
  }

  #failed({ definition: { name, version = 1 } }: Reducer, how: string): TidelogError {
    const message = `Version ${quote(version)} of the projection ${quote(name)} of ${quote(this.#topic.name)} ${how}`;
    return new TidelogError("handler_failed", message);
  }
}
