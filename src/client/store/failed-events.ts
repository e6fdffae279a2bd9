import { fromProblem, type Problem, type TidelogError, toProblem } from "../../protocol/errors.ts";
import { keyOf, type Store, type StoreTransaction } from "./store.ts";

interface Item {
  id: string;
  error: TidelogError;
  at: number;
}

/** Events that were set aside with their reason, by id. Two that have the same id are both kept. */
export class FailedEvents<Kept extends Item> {
  readonly #store: Store;
  readonly #prefix: string;

  constructor(store: Store, prefix: string) {
    this.#store = store;
    this.#prefix = prefix;
  }

  /** `place` tells apart events with one id, and gives their order, which the device's clock cannot. */
  put(transaction: StoreTransaction, item: Kept, place: string): void {
    transaction.put(this.#below(item.id) + keyOf(place), { ...item, error: toProblem(item.error), place });
  }

  keys(transaction: StoreTransaction, id?: string): Promise<string[]> {
    return transaction.keys(this.#below(id));
  }

  /** All that are kept, or those with one id, oldest first, each with its key. */
  async read(transaction: StoreTransaction, id?: string): Promise<[string, Kept][]> {
    type Stored = Omit<Kept, "error"> & { error: Problem; place: string };
    const keys = await this.keys(transaction, id);
    const found = await Promise.all(keys.map(async (key) => [key, (await transaction.get(key)) as Stored] as const));
    return found
      .sort(([, a], [, b]) => (a.place < b.place ? -1 : 1))
      .map(([key, { place, ...item }]) => [key, { ...item, error: fromProblem(item.error) } as unknown as Kept]);
  }

  list(): Promise<Kept[]> {
    return this.#store.transact("readonly", async (reading) => (await this.read(reading)).map(([, item]) => item));
  }

  /** Resolves with how many there were. */
  discard(id?: string): Promise<number> {
    return this.#store.transact("readwrite", async (transaction) => {
      const keys = await this.keys(transaction, id);
      transaction.clear(this.#below(id));
      return keys.length;
    });
  }

  #below(id: string | undefined): string {
    return id === undefined ? this.#prefix : this.#prefix + keyOf(JSON.stringify(id));
  }
}
