import type { BackupCursor, BackupPage, BackupPart } from "../../../src/protocol/backup.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { Hooks } from "../hooks.ts";
import { invalid } from "../input.ts";
import { type TableSet, tablesOf } from "../storage/tables.ts";
import type { Topic } from "../topic.ts";
import { columnsOf } from "./cells.ts";
import { FrozenTable, triggerOnReplace } from "./frozen-table.ts";
import { BACKUP_IDLE_MS, MAX_KEPT_WHEN_FULL_BYTES, MAX_OPEN_BACKUPS, MAX_PAUSE_MS } from "./limits.ts";

const STATE_KEY = "backups";
/** A page that is read moves a backup's end on only in steps of this, so that few write. */
const RENEW_MS = 60_000;

/** A backup that is being read. */
interface Open {
  id: string;
  slot: number;
  versions: BackupPart["tables"];
  tables: string[];
  endsAt: number;
}

/** One object's side of the backups that are being taken: all its tables, as they were when each began. */
export class Dumps {
  readonly #topic: Topic;
  readonly #sets: TableSet[];
  #pause: { over: Promise<void>; end(): void } | undefined;

  readonly hooks: Hooks = {
    timers: {
      backups: (now) => {
        this.#endWhere(({ endsAt }) => endsAt <= now);
        return this.#open.length > 0 ? Math.min(...this.#open.map(({ endsAt }) => endsAt)) : undefined;
      },
    },
    dump: () => ({ state: [STATE_KEY] }),
    // What is kept for a backup is a copy, and so must go.
    erase: () => this.#endWhere(() => true),
    reclaim: () => this.#endWhere((open) => this.#keptBytes(open) > MAX_KEPT_WHEN_FULL_BYTES),
  };

  constructor(topic: Topic, sets: TableSet[]) {
    this.#topic = topic;
    this.#sets = sets;
    if (this.#open.length > 0) triggerOnReplace(topic.sql);
  }

  /** While there is one, calls wait for it. */
  get paused(): Promise<void> | undefined {
    return this.#pause?.over;
  }

  /** Holds calls back until `begin`, so that several objects can be taken as of one moment. */
  pause(): void {
    if (this.#pause) return;
    const { promise: over, resolve } = Promise.withResolvers<void>();
    const end = (): void => {
      clearTimeout(timer);
      this.#pause = undefined;
      resolve();
    };
    const timer = setTimeout(end, MAX_PAUSE_MS);
    this.#pause = { over, end };
  }

  /** Fixes the moment of a backup. One that has this id already starts again. */
  begin(id: string): BackupPart {
    const topic = this.#topic;
    const { sql, log } = topic;
    this.#pause?.end();
    const { generation, expiresAt } = topic.require();
    topic.flush();
    const omitted = topic.hooks.dump.flatMap((dump) => dump().tables ?? []);
    const sets = this.#sets.filter((set) => topic.tables.has(set) && !omitted.includes(set));
    const versions = Object.fromEntries(sets.map(({ name, migrations }) => [name, migrations.length]));
    const tables = sets.flatMap(tablesOf).filter((table) => columnsOf(sql, table).length > 0);
    const databaseBytes = sql.databaseSize;
    triggerOnReplace(sql);
    topic.transaction(() => {
      this.end(id);
      if (this.#open.length >= MAX_OPEN_BACKUPS) this.end((this.#open[0] as Open).id);
      let slot = 0;
      while (this.#open.some((open) => open.slot === slot)) slot++;
      for (const table of tables) new FrozenTable(sql, table, slot).freeze();
      const endsAt = Date.now() + BACKUP_IDLE_MS;
      this.#save([...this.#open, { id, slot, versions, tables, endsAt }]);
      topic.timers.set("backups", endsAt);
    });
    return { tables: versions, generation, tail: log.tail, events: log.events, databaseBytes, expiresAt };
  }

  /** The rows after a cursor. The page has no `next` if this object has no more. */
  page(id: string, { part, table: from, key: after }: BackupCursor): BackupPage {
    const { slot, tables } = this.renew(id);
    const start = from === undefined ? 0 : tables.indexOf(from);
    if (start < 0) throw invalid("after", "the next of one of this backup's pages", from);
    for (let at = start; ; at++) {
      const [table, following] = tables.slice(at) as [string, string?];
      const frozen = new FrozenTable(this.#topic.sql, table, slot);
      const { columns, rows, key } = frozen.read(at === start ? after : undefined);
      if (rows.length === 0 && following) continue;
      const omitted = table === "state" ? this.#topic.hooks.dump.flatMap((dump) => dump().state ?? []) : undefined;
      const next = key ? { part, table, key } : following ? { part, table: following } : undefined;
      const kept = omitted ? rows.filter(([name]) => !omitted.includes(name as string)) : rows;
      return { part, table, columns, rows: kept, next };
    }
  }

  /** Keeps a backup open, or refuses one that is no more. */
  renew(id: string): Open {
    const open = this.#open.find((each) => each.id === id);
    const isMigrated = ({ name, migrations }: TableSet): boolean =>
      (open?.versions[name] ?? migrations.length) !== migrations.length;
    if (!open || this.#sets.some(isMigrated)) {
      const causes =
        "an hour without a read, an erasure, a full database, a delete or a deploy that changes its tables";
      const message = `${quote(this.#topic.name)} no longer holds the moment of this backup, which ends with ${causes}: take a new one`;
      throw new TidelogError("conflict", message);
    }
    const endsAt = Date.now() + BACKUP_IDLE_MS;
    if (endsAt - open.endsAt > RENEW_MS) {
      this.#save(this.#open.map((each) => (each === open ? { ...open, endsAt } : each)));
    }
    return open;
  }

  end(id: string): void {
    this.#endWhere((open) => open.id === id);
  }

  get #open(): Open[] {
    return this.#topic.state.get<Open[]>(STATE_KEY) ?? [];
  }

  #save(open: Open[]): void {
    this.#topic.state.set(STATE_KEY, open.length > 0 ? open : undefined);
  }

  #keptBytes({ tables, slot }: Open): number {
    return tables.reduce((bytes, table) => bytes + new FrozenTable(this.#topic.sql, table, slot).keptBytes, 0);
  }

  /** It takes one step, and so leaves none to a hook's caller. */
  #endWhere(isOver: (open: Open) => boolean): [] {
    for (const open of this.#open.filter(isOver)) {
      this.#topic.transaction(() => {
        FrozenTable.thaw(this.#topic.sql, open.slot);
        this.#save(this.#open.filter((each) => each !== open));
      });
    }
    return [];
  }
}
