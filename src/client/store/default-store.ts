import { messageOf } from "../../protocol/errors.ts";
import { ignore } from "../waiting.ts";
import { indexedDbStore } from "./indexed-db.ts";
import { memoryStore } from "./memory.ts";
import type { Store } from "./store.ts";

/** IndexedDB, or memory if that is missing or will not open, as in some private windows and sandboxed frames. */
export function defaultStore(degrade: (message: string) => void): Store {
  const fallBack = (reason: unknown): Store => {
    degrade(`Offsets, state and unsent events will not outlast this page or process. ${messageOf(reason)}`);
    return memoryStore();
  };
  if (!("indexedDB" in globalThis)) return fallBack("There is no IndexedDB");
  const durable = indexedDbStore();
  let chosen: Store | undefined;
  const choice = durable.transact("readonly", ignore).then(() => durable, fallBack);
  choice.then((store) => {
    chosen = store;
  });
  return {
    transact: (...args) => chosen?.transact(...args) ?? choice.then((store) => store.transact(...args)),
    close: () => choice.then((store) => store.close()),
  };
}
