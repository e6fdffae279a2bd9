import { isThenable } from "../../events/propagation.ts";
import { withRetry } from "../../handlers/with-retry.ts";
import { STORE_ATTEMPTS } from "../limits.ts";
import { deferred, ignore } from "../waiting.ts";
import { needsAppDatabase, type Store, type StoreTransaction, storeError } from "./store.ts";

/** The one object store that Tidelog uses, in its own database or the app's. Name it in a transaction that enqueues. */
export const STORE_NAME = "tidelog";

/** An instance of one of the DOM's classes. Exports name them so, since a Worker's or Node's types have no DOM. */
type FromDom<Name extends string> =
  typeof globalThis extends Record<Name, { prototype: infer Instance }> ? Instance : never;

/** An `IDBTransaction`. */
export type NativeTransaction = FromDom<"IDBTransaction">;

/** An `IDBDatabase`, as it is or as a library such as `idb` wraps it. */
export interface AppDatabase {
  readonly name: string;
  readonly objectStoreNames: { contains(name: never): boolean };
  createObjectStore(name: never): unknown;
}

/** The version of Tidelog's own database. Each step of `upgradeStore` adds one. */
const VERSION = 1;

/** Call this while your database upgrades. It adds what Tidelog lacks there, and is harmless if that is nothing. */
export function upgradeStore(database: AppDatabase): void {
  const db = database as IDBDatabase;
  if (!db.objectStoreNames.contains(STORE_NAME)) db.createObjectStore(STORE_NAME);
}

/** A request's result. On a database that `idb` wraps, the request is a promise already. */
function result<Value>(request: IDBRequest): Promise<Value> {
  if (isThenable(request)) return request as unknown as Promise<Value>;
  return new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

/** Failures are heard through the transaction's `abort`, so a wrapper's promises for them must not be reported. */
function mute(request: unknown): void {
  (request as Partial<Promise<unknown>> | undefined)?.catch?.(ignore);
}

function openOwnDatabase(): Promise<IDBDatabase> {
  const request = indexedDB.open("tidelog", VERSION);
  request.onupgradeneeded = () => upgradeStore(request.result);
  return result(request);
}

export function adapt(native: NativeTransaction): StoreTransaction {
  const values = native.objectStore(STORE_NAME);
  const below = (prefix: string): IDBKeyRange => IDBKeyRange.bound(prefix, `${prefix.slice(0, -1)}\x01`, false, true);
  const done = deferred();
  // An `error` event does not settle it: the app may cancel that, and commit all the same.
  native.addEventListener("complete", () => done.resolve());
  native.addEventListener("abort", () =>
    done.reject(native.error ?? new DOMException("The transaction was aborted", "AbortError")),
  );
  mute((native as { done?: unknown }).done);
  return {
    get: (key) => result(values.get(key)),
    put: (key, value) => mute(values.put(value, key)),
    delete: (key) => mute(values.delete(key)),
    keys: (prefix) => result(values.getAllKeys(below(prefix))),
    clear: (prefix) => mute(values.delete(below(prefix))),
    done: done.promise,
    native,
  };
}

/** Aborts a transaction that may have ended already. */
export function undo(transaction: { abort(): void } | undefined): void {
  try {
    transaction?.abort();
  } catch {}
}

/** Aborts a transaction in which `error` was thrown, and gives the real reason. */
export function failureOf(native: NativeTransaction | undefined, error: unknown): Error | undefined {
  // When a write fails, the requests after it see only that the transaction was aborted.
  const cause = ((error as Error | undefined)?.name === "AbortError" && native?.error) || error;
  undo(native);
  return cause as Error | undefined;
}

/** A store in the database that `open` gives, or in Tidelog's own. It opens it again if the connection is lost. */
export function databaseStore(open?: () => Promise<FromDom<"IDBDatabase">>): Store {
  let opening: Promise<IDBDatabase> | undefined;
  let current: IDBDatabase | undefined;
  /** Resolves when all transactions that have been asked for are over. */
  let last: Promise<unknown> | undefined;
  /** How many of them were lost, or wait behind one that was. While there is one, they run strictly in turn. */
  let delayed = 0;

  const forget = (db: IDBDatabase | undefined): void => {
    if (db === current) current = opening = undefined;
  };

  const connect = async (): Promise<IDBDatabase> => {
    const db = await (open ?? openOwnDatabase)();
    db.addEventListener("close", () => forget(db));
    db.addEventListener("versionchange", () => {
      db.close();
      forget(db);
    });
    current = db;
    return db;
  };

  return {
    transact(mode, work, { stores, within } = {}) {
      const earlier = last;
      let lost = false;
      let isDelayed = false;
      const delay = (): void => {
        if (!isDelayed) delayed++;
        isDelayed = true;
      };
      if (delayed) delay();
      const outcome = withRetry({ attempts: STORE_ATTEMPTS, delay: 20, maxDelay: 200, when: () => lost }, async () => {
        if (isDelayed) await earlier;
        let db = current;
        let native: IDBTransaction | undefined;
        lost = false;
        try {
          if ((stores || within) && !open) throw needsAppDatabase();
          opening ??= connect();
          db ??= await opening;
          native = db.transaction([STORE_NAME, ...(stores ?? [])], mode);
          const transaction = adapt(native);
          const value = await work(transaction);
          await transaction.done;
          return value;
        } catch (error) {
          const cause = failureOf(native, error);
          // These are how browsers report a connection that they have closed; Safari sends no `close` event.
          lost = /^(InvalidState|Unknown|Abort)Error$/.test(`${cause?.name}`);
          if (lost && !open) db?.close();
          if (lost || !db) forget(db);
          if (lost) delay();
          throw storeError(cause);
        }
      });
      const over = (): unknown => {
        if (isDelayed) delayed--;
        return earlier;
      };
      last = outcome.then(over, over);
      return outcome;
    },
    async close() {
      await last;
      const db = await opening?.catch(ignore);
      if (!db || open) return;
      db.close();
      forget(db);
    },
  };
}
