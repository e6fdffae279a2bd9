import { TidelogError } from "../../protocol/errors.ts";
import { type AppDatabase, adapt, databaseStore, failureOf, STORE_NAME } from "./indexed-db.ts";
import { needsAppDatabase, type Store, type StoreTransaction, storeError } from "./store.ts";

type Work<Result> = (transaction: StoreTransaction) => Promise<Result> | Result;

/**
 * A store in IndexedDB. Without `open` it has a database of its own. With it, it lives in the app's, where
 * `upgradeStore` has made room; `open` is called again if the browser closes the connection or a new release
 * upgrades the database.
 */
export function indexedDbStore(open?: () => AppDatabase | Promise<AppDatabase>): Store {
  if (!open) return databaseStore();
  let name: string | undefined;
  const store = databaseStore(async () => {
    const db = await open();
    name = db.name;
    return db as IDBDatabase;
  });

  /** Works in a transaction of the app's, which cannot be repeated, and which the app commits. */
  async function join<Result>(native: IDBTransaction, work: Work<Result>): Promise<Result> {
    try {
      if (native.db.name !== (name ?? native.db.name)) throw needsAppDatabase();
      if (native.mode === "readonly" || !native.objectStoreNames.contains(STORE_NAME)) {
        throw new TidelogError("invalid_argument", 'The transaction must be "readwrite" and cover STORE_NAME');
      }
      return await work(adapt(native));
    } catch (error) {
      throw storeError(failureOf(native, error));
    }
  }

  return {
    transact: (mode, work, options) =>
      options?.within ? join(options.within as IDBTransaction, work) : store.transact(mode, work, options),
    close: store.close,
  };
}
