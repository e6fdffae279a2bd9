import { type ChangeMessage, isChange } from "../../../src/protocol/changes.ts";
import { SCAN_BYTES, STEP_EVENTS } from "../../../src/protocol/limits.ts";
import { type Entry, type Placing, parseMessage, type TableSet, type Topic } from "../../kernel/index.ts";

/** The values stay in the log. `row` is the JSON of type and key. `first` is null once the row is deleted. */
export const ROW_TABLES: TableSet = {
  name: "collections",
  migrations: [
    "CREATE TABLE collection_rows (row TEXT PRIMARY KEY, first INTEGER, last INTEGER NOT NULL) WITHOUT ROWID",
  ],
};

/** The positions of a row's insert, and of its latest change. */
export type RowPlace = { first: number | null; last: number };

interface Progress {
  /** The position that the index has reached. Absent while appends keep it up to date. */
  reached?: number;
  /** The position of the latest reset. Entries from before it do not count. */
  resetAt: number;
  /** The topic's first message came from `collections`. */
  isNative?: true;
  /** The table has to be emptied before the index is built. */
  isStale?: true;
}

const PROGRESS = "collections";

const rowOf = ({ type, key }: Pick<ChangeMessage, "type" | "key">): string => JSON.stringify([type, key]);

/** Where each row of a topic's collections is in its log. */
export class RowIndex {
  readonly #topic: Topic;

  constructor(topic: Topic) {
    this.#topic = topic;
  }

  get progress(): Progress | undefined {
    return this.#topic.state.get<Progress>(PROGRESS);
  }

  get isLive(): boolean {
    return !!this.progress && this.progress.reached === undefined;
  }

  start(isNative: boolean): void {
    this.#topic.tables.open(ROW_TABLES);
    this.#save({ reached: 0, resetAt: 0, isNative: isNative || undefined });
  }

  /** Indexes a bounded stretch of the log, and at its end `uncommitted`. Returns whether there is more. */
  build(uncommitted: readonly string[] = []): boolean {
    const { log, sql } = this.#topic;
    const { reached, isStale } = this.progress ?? {};
    if (reached === undefined) return false;
    const clear = "DELETE FROM collection_rows WHERE row IN (SELECT row FROM collection_rows LIMIT ?)";
    if (isStale && sql.exec(clear, STEP_EVENTS).rowsWritten >= STEP_EVENTS) return true;
    let [count, bytes] = [0, 0];
    for (const { position, text } of log.entries(reached)) {
      this.add(text, position);
      bytes += text.length;
      if (++count < STEP_EVENTS && bytes < SCAN_BYTES) continue;
      this.#save({ reached: position, isStale: undefined });
      return true;
    }
    for (const [at, text] of uncommitted.entries()) this.add(text, log.tail + 1 + at);
    this.#save({ reached: undefined, isStale: undefined });
    return false;
  }

  add(text: string, position: number): void {
    const message = parseMessage(text);
    if (message && isChange(message)) {
      this.#topic.sql.exec(
        `INSERT INTO collection_rows VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET last = excluded.last,
         first = iif(first IS NULL OR excluded.first IS NULL OR last < ?, excluded.first, first)`,
        rowOf(message),
        message.headers.operation === "delete" ? null : position,
        position,
        this.progress?.resetAt ?? 0,
      );
    } else if (message?.headers.control === "reset") this.#save({ resetAt: position });
  }

  find(message: Pick<ChangeMessage, "type" | "key">): RowPlace | undefined {
    const query = "SELECT first, last FROM collection_rows WHERE row = ? AND last > ?";
    return this.#topic.sql.exec<RowPlace>(query, rowOf(message), this.progress?.resetAt ?? 0).toArray()[0];
  }

  /** The message that holds a row's value, as it is stored. */
  textOf(message: Pick<ChangeMessage, "type" | "key">, { uncommitted }: Placing): string | undefined {
    const { log } = this.#topic;
    const place = this.find(message);
    if (!place || place.first === null) return undefined;
    return place.last > log.tail ? uncommitted[place.last - log.tail - 1] : log.at(place.last)?.text;
  }

  /** For messages that leave the log with all the earlier ones of their rows, or that later ones have replaced. */
  remove(entries: Entry[]): void {
    for (const { position, text } of entries) {
      const message = parseMessage(text);
      if (!message || !isChange(message)) continue;
      this.#topic.sql.exec("DELETE FROM collection_rows WHERE row = ? AND last = ?", rowOf(message), position);
    }
  }

  /** For a message that has left the middle of a row's history: an earlier one may now be its latest. */
  restart(): void {
    this.#save({ reached: 0, resetAt: 0, isStale: true });
  }

  #save(change: Partial<Progress>): void {
    this.#topic.state.set(PROGRESS, { ...this.progress, ...change });
  }
}
