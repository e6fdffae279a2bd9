import { deferred, ignore, inTurn } from "../waiting.ts";
import { needsAppDatabase, type Store, type StoreTransaction, storeError } from "./store.ts";

/** A store that lasts as long as this object. Clients that are given the same one share it. */
export function memoryStore(): Store {
  const values = new Map<string, unknown>();
  const keys = (prefix: string): string[] => [...values.keys()].filter((key) => key.startsWith(prefix)).sort();
  const set = (key: string, value: unknown): unknown =>
    value === undefined ? values.delete(key) : values.set(key, value);
  const queue = inTurn();

  const run = async <Result>(work: (transaction: StoreTransaction) => Promise<Result> | Result): Promise<Result> => {
    const before = new Map<string, unknown>();
    const done = deferred();
    const write = (key: string, value?: unknown): void => {
      if (!before.has(key)) before.set(key, values.get(key));
      set(key, value);
    };
    try {
      const result = await work({
        get: async <Value>(key: string) => structuredClone(values.get(key)) as Value,
        put: (key, value) => write(key, structuredClone(value)),
        delete: (key) => write(key),
        keys: async (prefix) => keys(prefix),
        clear(prefix) {
          for (const key of keys(prefix)) write(key);
        },
        done: done.promise,
      });
      done.resolve();
      return result;
    } catch (error) {
      for (const [key, value] of before) set(key, value);
      done.reject(error);
      throw storeError(error);
    }
  };

  return {
    transact: (_mode, work, options) =>
      options?.stores || options?.within ? Promise.reject(needsAppDatabase()) : queue(() => run(work)),
    close: () => queue(ignore),
  };
}
