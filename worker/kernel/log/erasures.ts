import type { State } from "../storage/state.ts";
import type { TableSet, Tables } from "../storage/tables.ts";
import { fingerprint } from "./fingerprint.ts";
import type { Log } from "./log.ts";

/** `erased` has each erased position with that of its record; `erased_names`, how far a key or an author is erased. */
export const ERASURE_TABLES: TableSet = {
  name: "erasures",
  migrations: [
    `CREATE TABLE erased (position INTEGER PRIMARY KEY, record INTEGER NOT NULL);
     CREATE INDEX erased_record ON erased (record);
     CREATE TABLE erased_names (fingerprint TEXT PRIMARY KEY, reach INTEGER NOT NULL) WITHOUT ROWID`,
  ],
};

/** The attributes by which events can be erased. */
export type Names = { key?: string; authid?: string; eventId?: string };

interface Summary {
  last: number;
  /** The positions that have no message because of erasure: records, and the events that they took. */
  holes: number;
  /** The position of the latest record that stands for events which it does not name. */
  lastUnnamed?: number;
}

function fingerprintsOf({ key, authid }: Names): string[] {
  return [key && `key ${key}`, authid && `authid ${authid}`].flatMap((name) => (name ? fingerprint(name) : []));
}

const fingerprintOfId = (position: number, eventId: string): string => fingerprint(`id ${position} ${eventId}`);

/**
 * The records of what has been erased. A record takes a position in the log and puts no message there, so no reader can
 * take it for an event. What it says is kept here, where retention and compaction do not reach.
 */
export class Erasures {
  readonly #sql: SqlStorage;
  readonly #tables: Tables;
  readonly #state: State;
  readonly #log: Log;

  constructor(sql: SqlStorage, tables: Tables, state: State, log: Log) {
    this.#sql = sql;
    this.#tables = tables;
    this.#state = state;
    this.#log = log;
  }

  /** The position of the latest record. */
  get last(): number | undefined {
    return this.#summary()?.last;
  }

  /** The position of the latest record of events that the log had lost, and that only `has` can tell. */
  get lastUnnamed(): number | undefined {
    return this.#summary()?.lastUnnamed;
  }

  /** When an erasure was last asked for. One that takes nothing from the log has no record, but may bear on a backup. */
  get askedAt(): number {
    return this.#state.get<number>("erasures.asked") ?? 0;
  }

  set askedAt(time: number) {
    this.#state.set("erasures.asked", time);
  }

  /** Whether anything has ever been asked to be erased. */
  get isUsed(): boolean {
    return this.#tables.has(ERASURE_TABLES);
  }

  /** Whether events have left the log in another way, so that it cannot tell all that readers have been given. */
  get hasLogLostEvents(): boolean {
    return this.#log.distance(0) - this.#log.events > (this.#summary()?.holes ?? 0);
  }

  /** Records that these are erased. `taken` of them have left the log in this transaction. */
  record(positions: number[], taken: number): void {
    const last = this.#log.skip();
    const query = "INSERT OR IGNORE INTO erased SELECT value, ? FROM json_each(?)";
    this.#sql.exec(query, last, JSON.stringify(positions));
    const { holes = 0, lastUnnamed } = this.#summary() ?? {};
    this.#state.set<Summary>("erasures", { last, holes: holes + taken + 1, lastUnnamed });
  }

  /** Records that events may be erased whose positions are not known. */
  recordUnnamed(): void {
    this.record([], 0);
    this.#state.set<Summary>("erasures", { ...(this.#summary() as Summary), lastUnnamed: this.last });
  }

  /** Notes that the event which was at a position is erased, if it had this id. */
  recordId(position: number, eventId: string): void {
    this.#sql.exec("INSERT OR IGNORE INTO erased_names VALUES (?, ?)", fingerprintOfId(position, eventId), position);
  }

  /** Notes that the events of a key or an author are erased up to a position, be they in the log or not. */
  recordNames(names: Names, upTo: number): void {
    const query = "INSERT INTO erased_names VALUES (?, ?) ON CONFLICT DO UPDATE SET reach = max(reach, excluded.reach)";
    for (const each of fingerprintsOf(names)) this.#sql.exec(query, each, upTo);
  }

  /** Whether the event at a position is erased, or with its `names`, is being erased. */
  has(position: number, names: Names = {}): boolean {
    const finds = (query: string, ...values: unknown[]): boolean =>
      this.#sql.exec(query, ...values).toArray().length > 0;
    const byName = "SELECT 1 FROM erased_names WHERE fingerprint = ? AND reach >= ?";
    const byId = names.eventId === undefined ? [] : [fingerprintOfId(position, names.eventId)];
    return (
      this.isUsed &&
      (finds("SELECT 1 FROM erased WHERE position = ?", position) ||
        [...fingerprintsOf(names), ...byId].some((each) => finds(byName, each, position)))
    );
  }

  /** The first `limit` of what the records past `after` and up to `upTo` name. */
  between(after: number, upTo: number, limit: number): { position: number; record: number }[] {
    if ((this.last ?? 0) <= after) return [];
    const query =
      "SELECT position, record FROM erased WHERE record > ? AND record <= ? ORDER BY record, position LIMIT ?";
    return this.#sql.exec<{ position: number; record: number }>(query, after, upTo, limit).toArray();
  }

  #summary(): Summary | undefined {
    return this.#state.get<Summary>("erasures");
  }
}
