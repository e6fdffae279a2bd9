import type { StoreTransaction } from "../client/store/store.ts";
import type { Offset } from "../protocol/offset.ts";

/** One value as it is stored. `since` is where its key came into the collection, which gives the order. */
interface StoredRow {
  type: string;
  key: string;
  value: unknown;
  since: Offset;
}

interface Table {
  values: Map<string, unknown>;
  since: Map<string, Offset>;
  /** Keys that have changed since the store was last known to be up to date. */
  unsaved: Set<string>;
}

/** The values of all collections, by type. A record is stored for each, so a save costs what has changed. */
export class Tables {
  readonly #prefix: string;
  readonly #tables: Map<string, Table>;
  #wasCleared = false;

  constructor(prefix: string, types: string[]) {
    this.#prefix = prefix;
    this.#tables = new Map(types.map((type) => [type, { values: new Map(), since: new Map(), unsaved: new Set() }]));
  }

  values(type: string): ReadonlyMap<string, unknown> {
    return this.#table(type).values;
  }

  set(type: string, key: string, value: unknown, offset: Offset): void {
    const { values, since, unsaved } = this.#table(type);
    if (!values.has(key)) since.set(key, offset);
    values.set(key, value);
    unsaved.add(key);
  }

  delete(type: string, key: string): void {
    const { values, since, unsaved } = this.#table(type);
    if (values.delete(key) && since.delete(key)) unsaved.add(key);
  }

  clear(): void {
    for (const table of this.#tables.values()) for (const held of Object.values(table)) held.clear();
    this.#wasCleared = true;
  }

  /** Reads what is stored, and gives what puts it in place of what is held. */
  async read(transaction: StoreTransaction): Promise<() => void> {
    const keys = await transaction.keys(this.#prefix);
    const rows = (await Promise.all(keys.map((key) => transaction.get(key)))) as StoredRow[];
    return () => {
      this.clear();
      for (const row of rows.sort((a, b) => (a.since < b.since ? -1 : 1)))
        this.set(row.type, row.key, row.value, row.since);
      this.markSaved();
    };
  }

  /** Brings the store up to date from any point between the last `markSaved` and now, or from nothing. */
  write(transaction: StoreTransaction, isEmpty: boolean): void {
    if (this.#wasCleared) transaction.clear(this.#prefix);
    for (const [type, { values, since, unsaved }] of this.#tables) {
      for (const key of isEmpty ? values.keys() : unsaved) {
        const place = this.#prefix + JSON.stringify([type, key]);
        const row = { type, key, value: values.get(key), since: since.get(key) };
        if (values.has(key)) transaction.put(place, row);
        else transaction.delete(place);
      }
    }
  }

  markSaved(): void {
    for (const { unsaved } of this.#tables.values()) unsaved.clear();
    this.#wasCleared = false;
  }

  #table(type: string): Table {
    return this.#tables.get(type) as Table;
  }
}
