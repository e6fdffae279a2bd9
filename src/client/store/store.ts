import { messageOf, TidelogError } from "../../protocol/errors.ts";

/** An `IDBTransaction`, as it is or as a library such as `idb` wraps it. */
export interface AppTransaction {
  readonly db: { readonly name: string };
  objectStore(name: never): unknown;
  abort(): void;
}

/** One transaction. Await nothing but its own calls, or it may commit early. A prefix ends in `"\0"`. */
export interface StoreTransaction {
  get<Value>(key: string): Promise<Value | undefined>;
  /** Keeps a structured clone of `value`. */
  put(key: string, value: unknown): void;
  delete(key: string): void;
  /** The keys that start with `prefix`, in order. */
  keys(prefix: string): Promise<string[]>;
  /** Deletes those keys. */
  clear(prefix: string): void;
  /** Resolves when it has committed; rejects if it was undone. */
  readonly done: Promise<void>;
  /** The database's own transaction, if it has one. */
  readonly native?: AppTransaction;
}

export interface TransactOptions {
  /** The app's object stores that the transaction is to cover too. */
  stores?: readonly string[];
  /** Work inside this transaction of the app's, and resolve without waiting for it to commit. */
  within?: AppTransaction;
}

/** Ordered keys and values, with transactions. A client keeps all that lasts in one. */
export interface Store {
  /**
   * Runs `work` and resolves once that has committed. If it throws, nothing is kept. Transactions that write run
   * one at a time, in the order asked, across tabs too. `work` may run again if the database was lost meanwhile.
   */
  transact<Result>(
    mode: "readonly" | "readwrite",
    work: (transaction: StoreTransaction) => Promise<Result> | Result,
    options?: TransactOptions,
  ): Promise<Result>;
  /** Lets go of the database once the transactions under way have ended. A later one opens it again. */
  close(): Promise<void>;
}

/** A key, or the prefix of the keys below it. No part may hold `"\0"`. */
export function keyOf(...parts: (string | number)[]): string {
  return parts.map((part) => `${typeof part === "number" ? `${part}`.padStart(16, "0") : part}\0`).join("");
}

export function storeError(cause: unknown): TidelogError {
  if (cause instanceof TidelogError) return cause;
  if ((cause as Error | undefined)?.name === "QuotaExceededError") {
    return new TidelogError("quota_exceeded", "The browser's storage is full", { cause });
  }
  if ((cause as Error | undefined)?.name === "VersionError") {
    return new TidelogError("newer_format", "A newer release has upgraded the database: reload the page", { cause });
  }
  return new TidelogError("store_failed", `The store failed: ${messageOf(cause)}`, { cause });
}

export function needsAppDatabase(): TidelogError {
  return new TidelogError("invalid_argument", "The store is not in your database: connect with indexedDbStore(open)");
}
