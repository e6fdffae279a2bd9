import { memoryStore } from "../../src/index.ts";

const never = new Promise(() => {});

/** What can become of one transaction. `away` resolves when the store comes back, and tells that it has gone. */
export const FAULTS = {
  "fails at once": () => Promise.reject(new Error("The disk is gone")),
  "fails at its commit": (store, mode, work) =>
    store.transact(mode, async (transaction) => {
      await work(transaction);
      // Not even an error can be relied on.
      throw Object.create(null);
    }),
  "never answers": (_store, _mode, _work, away) => away() && never,
  "holds up all others at its first read": (store, mode, work, away) =>
    store.transact(mode, (transaction) => {
      const back = away();
      const late = (read) => (key) => back.then(() => read(key));
      return work({ ...transaction, get: late(transaction.get), keys: late(transaction.keys) });
    }),
  "holds up all others at its commit": (store, mode, work, away) =>
    store.transact(mode, async (transaction) => {
      const result = await work(transaction);
      await away();
      return result;
    }),
};

/** A store in memory whose `nth` transaction meets `fault`. `committed` has each value that was put and kept. */
export function faultyStore(nth, fault, away) {
  const memory = memoryStore();
  const committed = [];
  const healthy = {
    close: () => memory.close(),
    transact: (mode, work) =>
      memory.transact(mode, (transaction) => {
        const put = (key, value) => {
          transaction.put(key, value);
          transaction.done.then(
            () => committed.push(value),
            () => {},
          );
        };
        return work({ ...transaction, put });
      }),
  };
  const faulty = {
    calls: 0,
    close: healthy.close,
    transact: (mode, work) =>
      ++faulty.calls === nth ? fault(healthy, mode, work, away) : healthy.transact(mode, work),
  };
  return { healthy, faulty, committed };
}

/** A store that answers nothing between `block()` and the call of what that returns. */
export function blockable(store) {
  return () => {
    const { promise, resolve } = Promise.withResolvers();
    store.transact("readwrite", () => promise);
    return resolve;
  };
}
