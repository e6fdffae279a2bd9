import { type TableSet, Tables } from "../../kernel/index.ts";
import { MAX_COUNTERS, PACKED_CHARS } from "./limits.ts";
import { type Recent, withEvents } from "./rate.ts";
import { type Amounts, addAmounts, type Figures, type TopicReport } from "./report.ts";

const DIRECTORY_TABLES: TableSet = {
  name: "directory",
  migrations: [
    `CREATE TABLE entries (topic TEXT, part TEXT, entry TEXT NOT NULL, PRIMARY KEY (topic, part)) WITHOUT ROWID;
     CREATE TABLE packed (id INTEGER PRIMARY KEY, totals TEXT NOT NULL, entries TEXT NOT NULL)`,
  ],
};

/** What is known of one object. Without `figures`, it has been deleted. */
export interface Entry {
  topic: string;
  part: string;
  figures?: Figures;
  recent: Recent;
  reportId: string;
  reportedAt: number;
}

export interface Totals {
  counters: Amounts;
  /** The sum over all entries. */
  gauges: Amounts;
}

function keyOf({ topic, part }: Pick<Entry, "topic" | "part">): string {
  return `${topic}\n${part}`;
}

/**
 * All topics' figures. Each has a row, which is written when it is created and when it drops out of the recently
 * active. Those are held in memory and saved together, with the totals, as one row that overrides their own.
 */
export class Catalog {
  readonly totals: Totals = { counters: {}, gauges: {} };
  readonly #storage: DurableObjectStorage;
  readonly #tables: Tables;
  /** The least recently active first. */
  readonly #held = new Map<string, Entry>();
  /** The keys of entries whose row is still to be inserted or deleted. */
  readonly #unfiled = new Set<string>();
  #changed = false;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
    this.#tables = new Tables(storage);
    this.#tables.upgrade([DIRECTORY_TABLES]);
    for (const [totals, entries] of this.#query<[string, string]>("SELECT totals, entries FROM packed")) {
      this.totals = JSON.parse(totals);
      for (const entry of JSON.parse(entries) as Entry[]) this.#held.set(keyOf(entry), entry);
    }
  }

  get held(): number {
    return this.#held.size;
  }

  /** Whether a topic has come or gone since the last save. */
  get hasNewNames(): boolean {
    return this.#unfiled.size > 0;
  }

  /** Takes a report in, in memory only. `false` if it changed nothing that is worth a write. */
  take({ id, topic, part, figures, counts }: TopicReport, now: number): boolean {
    const key = keyOf({ topic, part });
    const before = this.#held.get(key) ?? this.#filed(topic, part);
    if (before?.reportId === id) return false;
    const { counters, gauges } = this.totals;
    const counted = Object.entries(counts).filter(([, amount]) => amount > 0);
    for (const [name, amount] of counted) {
      if (name in counters || Object.keys(counters).length < MAX_COUNTERS) addAmounts(counters, { [name]: amount });
    }
    if (counted.length === 0 && JSON.stringify(figures) === JSON.stringify(before?.figures)) return false;
    this.#changed = true;
    if (!figures && !before) return true;
    addAmounts(addAmounts(gauges, before?.figures?.gauges, -1), figures?.gauges);
    if (!figures !== !before?.figures) this.#unfiled.add(key);
    const recent = figures ? withEvents(before?.recent ?? [], counts.events ?? 0, now) : [];
    this.#held.delete(key);
    this.#held.set(key, { topic, part, figures, recent, reportId: id, reportedAt: now });
    return true;
  }

  /** Writes what has changed in one transaction, so that the stored totals match the entries. `false` if nothing had. */
  save(): boolean {
    if (!this.#changed) return false;
    const { sql } = this.#storage;
    const packed: string[] = [];
    const dropped: string[] = [];
    let length = 0;
    this.#tables.open(DIRECTORY_TABLES);
    this.#storage.transactionSync(() => {
      for (const [key, entry] of [...this.#held].reverse()) {
        const text = JSON.stringify(entry);
        length += text.length;
        const stays = entry.figures && length <= PACKED_CHARS;
        if (stays) packed.push(text);
        else dropped.push(key);
        if (!entry.figures) sql.exec("DELETE FROM entries WHERE topic = ? AND part = ?", entry.topic, entry.part);
        else if (!stays || this.#unfiled.has(key)) {
          sql.exec("INSERT OR REPLACE INTO entries VALUES (?, ?, ?)", entry.topic, entry.part, text);
        }
      }
      sql.exec("INSERT OR REPLACE INTO packed VALUES (1, ?, ?)", JSON.stringify(this.totals), `[${packed.reverse()}]`);
    });
    for (const key of dropped) this.#held.delete(key);
    this.#unfiled.clear();
    this.#changed = false;
    return true;
  }

  /** The entries of the topics that start with `prefix` and come after `after`, by name, as of the last save. */
  *entries(prefix: string, after: string): Generator<Entry> {
    // With one lower bound SQLite seeks to it; with two it may pick the wrong one and scan.
    const query = `SELECT topic, part, entry FROM entries
      WHERE topic >= max(?1, ?2) AND topic < ?1 || char(1114111) AND topic != ?2 ORDER BY topic, part`;
    for (const [topic, part, text] of this.#query<[string, string, string]>(query, prefix, after)) {
      yield this.#held.get(keyOf({ topic, part })) ?? JSON.parse(text);
    }
  }

  #filed(topic: string, part: string): Entry | undefined {
    const [row] = [...this.#query<[string]>("SELECT entry FROM entries WHERE topic = ? AND part = ?", topic, part)];
    return row && JSON.parse(row[0]);
  }

  #query<Row extends SqlStorageValue[]>(query: string, ...values: string[]): Iterable<Row> {
    return this.#tables.has(DIRECTORY_TABLES) ? this.#storage.sql.exec(query, ...values).raw<Row>() : [];
  }
}
