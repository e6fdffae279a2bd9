import { quote, TidelogError } from "../../../src/protocol/errors.ts";

/** The tables that one feature owns. Migrations are only ever added to: the version is how many have run. */
export interface TableSet {
  name: string;
  migrations: string[];
}

/** The names of the tables that a set's migrations make, some of which a later one may have dropped. */
export function tablesOf({ migrations }: TableSet): string[] {
  const made = migrations
    .join()
    .matchAll(/(?:CREATE\s+(?:VIRTUAL\s+)?TABLE(?:\s+IF NOT EXISTS)?|RENAME TO)\s+"?(\w+)/gi);
  return [...new Set(Array.from(made, ([, name]) => name as string))];
}

/** Creates each set of tables when it is first needed, so that an object which is only read stores nothing. */
export class Tables {
  readonly #storage: DurableObjectStorage;
  #versions: Map<string, number> | undefined;

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage;
  }

  /** Brings stored tables up to date, unless any is from a later release: then it changes nothing and throws. */
  upgrade(known: TableSet[]): void {
    const stored = [...this.#stored()].map(([name, version]) => {
      const set = known.find((each) => each.name === name);
      if (set && version <= set.migrations.length) return set;
      throw new TidelogError(
        "newer_format",
        `This data was written by a later release of Tidelog (${quote(name)} tables, version ${version}): deploy that release. It is untouched`,
        // During a deploy the later release is minutes away, and a publisher should keep its events.
        { retryable: true },
      );
    });
    for (const set of stored) this.open(set);
  }

  has({ name }: TableSet): boolean {
    return this.#stored().has(name);
  }

  open({ name, migrations }: TableSet): void {
    const version = this.#stored().get(name) ?? 0;
    if (version === migrations.length) return;
    const { sql } = this.#storage;
    this.#storage.transactionSync(() => {
      // The platform refuses `PRAGMA user_version`.
      sql.exec("CREATE TABLE IF NOT EXISTS versions (name TEXT PRIMARY KEY, version INTEGER NOT NULL) WITHOUT ROWID");
      for (const migration of migrations.slice(version)) sql.exec(migration);
      sql.exec("INSERT OR REPLACE INTO versions VALUES (?, ?)", name, migrations.length);
    });
    this.#stored().set(name, migrations.length);
  }

  /** Notes that a restore has made these tables. */
  adopt({ name, migrations }: TableSet): void {
    this.#storage.sql.exec("INSERT OR REPLACE INTO versions VALUES (?, ?)", name, migrations.length);
    this.forget();
  }

  /** Drops what is held in memory, after a rollback. */
  forget(): void {
    this.#versions = undefined;
  }

  #stored(): Map<string, number> {
    if (!this.#versions) {
      const { sql } = this.#storage;
      const any = sql.exec("SELECT 1 FROM sqlite_master WHERE name = 'versions'").toArray().length > 0;
      this.#versions = new Map(any ? sql.exec("SELECT name, version FROM versions").raw<[string, number]>() : []);
    }
    return this.#versions;
  }
}
