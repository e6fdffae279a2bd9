import { messageOf } from "../../protocol/errors.ts";
import { ignore } from "../waiting.ts";
import { databaseStore } from "./indexed-db.ts";
import { memoryStore } from "./memory.ts";
import type { Store } from "./store.ts";

/** IndexedDB, or memory if that is missing or will not open, as in some private windows and sandboxed frames. */
export function defaultStore(degrade: (message: string) => void): Store {
  const fallBack = (reason: unknown): Store => {
    degrade(`The store is only in memory. ${messageOf(reason)}`);
    return memoryStore();
  };
  if (!("indexedDB" in globalThis)) return fallBack("There is no IndexedDB");
  const durable = databaseStore();
  const choice = durable.transact("readonly", ignore).then(() => durable, fallBack);
  return {
    // Never at once, so that an `alert()` straight after a call does not leave a transaction open against other tabs.
    transact: (...args) => choice.then((store) => store.transact(...args)),
    close: () => choice.then((store) => store.close()),
  };
}
