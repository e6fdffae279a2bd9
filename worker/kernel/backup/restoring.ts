import type { BackupPage, BackupPart } from "../../../src/protocol/backup.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { databaseLimit } from "../admission/room.ts";
import type { Hooks } from "../hooks.ts";
import { invalid } from "../input.ts";
import { STATE_TABLES } from "../storage/state.ts";
import { type TableSet, tablesOf } from "../storage/tables.ts";
import type { Topic } from "../topic.ts";
import { columnsOf, fromCell, identifier } from "./cells.ts";
import { RESTORE_SLACK_BYTES } from "./limits.ts";

const UNDER_WAY = "restoring";
const LAST_RESTORED = "restored";
/** The backup's `state` waits here, since the topic would exist as soon as it had that. */
const WAITING_STATE = "restoring_state";

/** A restore that has begun. It is stored, so that the topic stays hidden through a crash. */
interface UnderWay {
  id: string;
  tables: BackupPart["tables"];
  /** The furthest position that the topic which it replaces had given out. */
  replacedTail: number;
  /** Set once that topic is gone and the tables are there. */
  isReady?: true;
}

/** The kernel that takes this one's place, after a delete or when asked. */
export interface Successors {
  current(): Topic;
  reset(): Topic;
}

/** One object's side of a restore. From `begin` to `finish` it has no topic, and refuses calls as unavailable. */
export class Restoring {
  readonly #topic: Topic;
  readonly #sets: TableSet[];
  readonly #successors: Successors;

  readonly hooks: Hooks = {
    checkName: () => this.refuseIfUnderWay(),
    lasting: () => ({ [UNDER_WAY]: this.#underWay }),
    dump: () => ({ state: [LAST_RESTORED] }),
  };

  constructor(topic: Topic, sets: TableSet[], successors: Successors) {
    this.#topic = topic;
    this.#sets = sets;
    this.#successors = successors;
  }

  /** The backup that is being restored. */
  get id(): string | undefined {
    return this.#underWay?.id;
  }

  /** The backup that the topic was restored from. */
  get lastId(): string | undefined {
    return this.id === undefined ? this.#topic.state.get<string>(LAST_RESTORED) : undefined;
  }

  refuseIfUnderWay(): void {
    if (!this.#underWay) return;
    const message = `${quote(this.#topic.name)} is being restored: try again. If that was cut short, run the restore again`;
    throw new TidelogError("unavailable", message, { details: { retryAfter: 1000 } });
  }

  /** Refuses what could not be restored on this server. */
  check({ tables, databaseBytes, expiresAt }: BackupPart): void {
    for (const [name, version] of Object.entries(tables)) this.#setAt(name, version);
    const limit = databaseLimit(this.#topic.env);
    if (databaseBytes > limit + RESTORE_SLACK_BYTES) {
      const message = `The backup needs a database of ${databaseBytes} bytes, and one may have ${limit} here: raise TIDELOG_MAX_BYTES`;
      throw new TidelogError("too_large", message);
    }
    if (expiresAt !== undefined && Date.parse(expiresAt) <= Date.now()) {
      throw new TidelogError(
        "conflict",
        `The backup is of a stream that expired at ${expiresAt}, and would be deleted`,
      );
    }
  }

  /** Deletes what is here, and makes the backup's tables. It does nothing if it has been done for this backup. */
  async begin(id: string, { tables }: BackupPart): Promise<void> {
    const topic = this.#topic;
    const before = this.#underWay;
    if (before?.id === id && before.isReady) return;
    topic.flush();
    const underWay = { id, tables, replacedTail: Math.max(topic.log.tail, before?.replacedTail ?? 0) };
    topic.state.set<UnderWay>(UNDER_WAY, underWay);
    await topic.lifetime.end();
    const emptied = this.#successors.current();
    emptied.transaction(() => {
      // As they were at the backup. They count as the topic's only at the end, or a wake would migrate them too soon.
      for (const { migrations } of this.#setsOf(underWay)) for (const each of migrations) emptied.sql.exec(each);
      emptied.sql.exec(`CREATE TABLE ${WAITING_STATE} (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID`);
      emptied.state.set<UnderWay>(UNDER_WAY, { ...underWay, isReady: true });
    });
  }

  /** Stores a page. To store it again does no harm. */
  add(id: string, { table, columns, rows }: BackupPage): void {
    const { sql } = this.#topic;
    const tables = ["state", ...this.#setsOf(this.#require(id)).flatMap(tablesOf)];
    if (!tables.includes(table)) throw invalid("table", "one of the backup's", table);
    const target = table === "state" ? WAITING_STATE : table;
    const known = ["rowid", ...columnsOf(sql, target).map(({ name }) => name)];
    const odd = columns.find((column) => !known.includes(column));
    if (odd !== undefined) throw invalid("Each column", `one of ${quote(table)}`, odd);
    const query = `INSERT OR REPLACE INTO ${identifier(target)} (${columns.map(identifier)}) VALUES (${columns.map(() => "?")})`;
    this.#topic.transaction(() => {
      for (const row of rows) sql.exec(query, ...row.map(fromCell));
    });
  }

  /** Makes the pages the topic, in one transaction. It does nothing if it has been done. */
  finish(id: string): void {
    if (this.lastId === id) return;
    const underWay = this.#require(id);
    const { sql, state, tables, log, timers, hooks } = this.#topic;
    const stored = sql.exec(`SELECT key, value FROM ${WAITING_STATE}`).raw<[string, string]>();
    const backedUp = new Map<string, unknown>(Array.from(stored, ([key, value]) => [key, JSON.parse(value)]));
    if (!backedUp.has("meta")) throw new TidelogError("conflict", "The pages do not make a topic: some are missing");
    const lasting = hooks.lasting.flatMap((each) => Object.keys(each()));
    this.#topic.transaction(() => {
      for (const set of this.#setsOf(underWay)) tables.adopt(set);
      tables.upgrade(this.#sets);
      for (const [key, value] of backedUp) if (key !== "timers" && !lasting.includes(key)) state.set(key, value);
      for (const [name, due] of Object.entries(backedUp.get("timers") ?? {})) timers.set(name, due);
      log.forget();
      log.leap(underWay.replacedTail);
      for (const restore of hooks.restore) restore(backedUp);
      sql.exec(`DROP TABLE ${WAITING_STATE}`);
      state.set(UNDER_WAY, undefined);
      state.set(LAST_RESTORED, id);
    });
    this.#successors.reset();
  }

  /** Leaves no topic and no restore. */
  async abandon(): Promise<void> {
    this.#topic.state.set(UNDER_WAY, undefined);
    await this.#topic.lifetime.end();
  }

  get #underWay(): UnderWay | undefined {
    return this.#topic.state.get<UnderWay>(UNDER_WAY);
  }

  #require(id: string): UnderWay {
    const underWay = this.#underWay;
    if (underWay?.id === id && underWay.isReady) return underWay;
    const message = `${quote(this.#topic.name)} is not being restored from this backup: it was given up, or another has taken its place`;
    throw new TidelogError("conflict", message);
  }

  #setsOf({ tables }: UnderWay): TableSet[] {
    const others = Object.entries(tables).filter(([name]) => name !== STATE_TABLES.name);
    return others.map(([name, version]) => this.#setAt(name, version));
  }

  /** A set of tables as it was at a version. */
  #setAt(name: string, version: number): TableSet {
    const migrations = this.#sets.find((set) => set.name === name)?.migrations ?? [];
    if (version <= migrations.length) return { name, migrations: migrations.slice(0, version) };
    const message = `The backup is from a later release of Tidelog (${quote(name)} tables, version ${version}): deploy that release`;
    throw new TidelogError("newer_format", message);
  }
}
