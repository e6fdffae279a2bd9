import { TidelogError } from "../../protocol/errors.ts";
import { STORE_SILENCE_SECONDS } from "../limits.ts";
import { type Condition, ignore } from "../waiting.ts";
import { type Store, storeError } from "./store.ts";

/** Whether a transaction was given up because the store is silent. If its work had finished, it may yet commit. */
export function isStall(error: unknown): boolean {
  return (error as TidelogError).code === "store_failed" && (error as TidelogError).retryable;
}

/**
 * `store`, with a bound on each wait. When the oldest call has had no answer for too long, `answering` ends and all
 * calls fail, later ones at once, until the store is heard from again. `stalled` is told of each such time.
 */
export function withWatchdog(
  store: Store,
  answering: Condition,
  closed: AbortSignal,
  stalled: (error: TidelogError) => void,
): Store {
  /** What rejects each call that is under way, oldest first. */
  const waiting = new Set<(error: unknown) => void>();
  let stall: TidelogError | undefined;
  let timer: ReturnType<typeof setInterval> | undefined;
  let seconds = 0;

  // Seconds are counted and not measured, so a tab that was itself held up does not blame the store.
  const count = (): void => {
    if (++seconds < STORE_SILENCE_SECONDS) return;
    if (!stall) {
      stall = new TidelogError("store_failed", "The store did not answer in time: another tab may block it", {
        retryable: true,
      });
      answering.set(false);
      stalled(stall);
    }
    for (const reject of waiting) reject(stall);
    waiting.clear();
    clearInterval(timer);
    if (!closed.aborted) watch(() => store.transact("readwrite", ignore)).catch(ignore);
  };

  /** `call` passes each answer through `heard`, which throws once the call has been given up. */
  const watch = <Result>(call: (heard: <Value>(value: Value) => Value) => Promise<Result>): Promise<Result> => {
    return new Promise((resolve, reject) => {
      const progress = (): void => {
        const [oldest = reject] = waiting;
        if (oldest === reject) seconds = 0;
      };
      const heard = <Value>(value: Value): Value => {
        if (!waiting.has(reject)) throw storeError(stall);
        progress();
        return value;
      };
      if (!waiting.size) timer = setInterval(count, 1000);
      progress();
      waiting.add(reject);
      (async () => call(heard))()
        .finally(() => {
          progress();
          waiting.delete(reject);
          if (!waiting.size) clearInterval(timer);
          stall = undefined;
          answering.set(true);
        })
        .then(resolve, (error) => reject(storeError(error)));
    });
  };

  return {
    transact: (mode, work, options) =>
      // A closed client no longer looks for the store's return, so each of its calls has to try.
      stall && !closed.aborted
        ? Promise.reject(stall)
        : watch((heard) =>
            store.transact(
              mode,
              (transaction) =>
                work({
                  get: <Value>(key: string) => transaction.get<Value>(key).then(heard),
                  put: (key, value) => transaction.put(key, value),
                  delete: (key) => transaction.delete(key),
                  keys: (prefix) => transaction.keys(prefix).then(heard),
                  clear: (prefix) => transaction.clear(prefix),
                  done: transaction.done,
                  native: transaction.native,
                }),
              options,
            ),
          ),
    async close() {
      const closing = watch(() => store.close()).catch(ignore);
      if (!stall) await closing;
    },
  };
}
