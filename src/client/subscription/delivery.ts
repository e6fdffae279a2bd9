import { walk } from "../../bus/walk.ts";
import type { Host } from "../../events/host.ts";
import { isThenable } from "../../events/propagation.ts";
import { andThen } from "../../handlers/and-then.ts";
import type { RetryPolicy } from "../../handlers/retry-policy.ts";
import { withRetry } from "../../handlers/with-retry.ts";
import type { CloudEvent } from "../../protocol/envelope.ts";
import { TidelogError } from "../../protocol/errors.ts";
import type { Offset } from "../../protocol/offset.ts";
import { MAX_DEAD_LETTERS } from "../limits.ts";
import { eventAt, type LogEvent } from "../log-event.ts";
import { FailedEvents } from "../store/failed-events.ts";
import type { Store } from "../store/store.ts";
import type { TopicSchema } from "../topic-schema.ts";
import { inTurn } from "../waiting.ts";

/** An event that a subscription's listeners could not handle. */
export interface DeadLetter {
  id: string;
  offset: Offset;
  /** As it is in the log. */
  event: CloudEvent;
  error: TidelogError;
  /** When it was parked, in milliseconds since 1970. */
  at: number;
}

/** Events that were set aside. Without an id, `retry` and `discard` take all; both resolve with how many they took. */
export interface SetAside<Item> {
  /** Oldest first. */
  list(): Promise<Item[]>;
  retry(id?: string): Promise<number>;
  discard(id?: string): Promise<number>;
}

export interface DeliveryOptions {
  host: Host;
  schema: TopicSchema | undefined;
  retry: RetryPolicy;
  store: Store;
  /** Tries a write again for as long as the store is silent. */
  persist(write: () => Promise<void>): Promise<void>;
  /** The prefix of the dead letters' keys. */
  key: string;
  /** Tells of a failure for good. `false` if the subscription is to stop at this event. */
  failed(error: TidelogError, event: LogEvent): boolean;
}

type Call = () => unknown;

/**
 * Returns what makes one attempt at an event, through the target's middleware. A listener that fails stops no other,
 * and a later attempt calls only those that failed.
 */
function attemptsAt(host: Host, event: LogEvent): Call {
  let owed: Call[] | undefined;
  const attempt = (): unknown => {
    const again = owed;
    const failed: Call[] = [];
    let first: unknown;
    const guard = (_event: unknown, call: Call): unknown => {
      const note = (error: unknown): void => {
        if (failed.push(call) === 1) first = error;
      };
      try {
        const result = call();
        return isThenable(result) ? result.then(undefined, note) : undefined;
      } catch (error) {
        return note(error);
      }
    };
    const end = (): void => {
      if (!failed.length) return;
      owed = failed;
      throw first;
    };
    owed = undefined;
    // An attempt that middleware has timed out may still be dispatching the event object.
    const running = again
      ? again.reduce<Promise<unknown>>((last, call) => last.then(() => guard(event, call)), Promise.resolve())
      : walk(host.target, event.eventPhase ? event.copy() : event, guard);
    return running ? running.then(end) : end();
  };
  return host.around ? () => host.around?.(event, attempt) : attempt;
}

/** Takes events through a subscription's listeners, one at a time, and parks those that fail. */
export class Delivery {
  readonly #options: DeliveryOptions;
  readonly #failed: FailedEvents<DeadLetter>;
  readonly #queue = inTurn();

  constructor(options: DeliveryOptions) {
    this.#options = options;
    this.#failed = new FailedEvents(options.store, options.key);
  }

  /** Calls `passed` after each event that is done with. It rejects if the subscription has to stop at one. */
  run(events: readonly LogEvent[], signal: AbortSignal, passed: (event: LogEvent) => void): Promise<void> {
    // Live events and a backfill take turns, a batch at a time.
    return this.#queue(async () => {
      for (const event of events) {
        if (signal.aborted) return;
        try {
          const running = this.#handle(event, signal);
          if (running) await running;
        } catch (cause) {
          if (signal.aborted) return;
          const error = event.blame("A listener", cause);
          if (!this.#options.failed(error, event)) throw error;
          await this.#options.persist(() => this.#park(event, error));
        }
        passed(event);
      }
    });
  }

  deadLetters(): SetAside<DeadLetter> {
    const queue = inTurn();
    return {
      list: () => this.#failed.list(),
      discard: (id) => this.#failed.discard(id),
      // Retries take turns with each other, but not with the log's events: a listener may be waiting for one.
      retry: (id) => queue(() => this.#unpark(id)),
    };
  }

  async #unpark(id: string | undefined): Promise<number> {
    const letters = await this.#options.store.transact("readonly", (reading) => this.#failed.read(reading, id));
    for (const [key, { event: stored, offset }] of letters) {
      const event = eventAt({ ...stored, offset });
      try {
        await this.#handle(event, AbortSignal.abort());
      } catch (cause) {
        throw event.blame("A listener", cause);
      }
      await this.#options.store.transact("readwrite", (transaction) => transaction.delete(key));
    }
    return letters.length;
  }

  /** A promise only if something was async or failed. There are no further attempts once `signal` has aborted. */
  #handle(stored: LogEvent, signal: AbortSignal): unknown {
    return andThen(stored.through(this.#options.schema), (event) => {
      const attempt = attemptsAt(this.#options.host, event);
      const retry = (first: unknown): Promise<unknown> =>
        withRetry({ ...this.#options.retry, signal }, (count) => (count > 1 ? attempt() : Promise.reject(first)));
      try {
        const result = attempt();
        return isThenable(result) ? result.then(undefined, retry) : undefined;
      } catch (error) {
        return retry(error);
      }
    });
  }

  #park(event: LogEvent, error: TidelogError): Promise<void> {
    return this.#options.store.transact("readwrite", async (transaction) => {
      if ((await this.#failed.keys(transaction)).length >= MAX_DEAD_LETTERS) {
        throw new TidelogError("buffer_full", `The subscription is full of dead letters: retry or discard some`, {
          cause: error,
        });
      }
      this.#failed.put(
        transaction,
        { id: event.id, offset: event.offset, event: event.attributes, error, at: Date.now() },
        event.slot,
      );
    });
  }
}
