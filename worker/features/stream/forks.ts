import { sleep } from "../../../src/handlers/sleep.ts";
import type { Scope } from "../../contract/index.ts";
import type { Erasure, ErasureSteps, TableSet, Topic } from "../../kernel/index.ts";
import { eraseInherited } from "./needs.ts";

/** The topics that have copied this one's events, each up to a position. Some may have been deleted since. */
export const FORK_TABLES: TableSet = {
  name: "forks",
  migrations: ["CREATE TABLE forks (name TEXT PRIMARY KEY, reach INTEGER NOT NULL) WITHOUT ROWID"],
};

/** Between two questions to a fork that is still at work. */
const ASK_AGAIN_MS = 100;

type Noted = { name: string; reach: number };

export function noteFork(topic: Topic, name: string, upTo: number): void {
  topic.tables.open(FORK_TABLES);
  topic.sql.exec("INSERT OR REPLACE INTO forks VALUES (?, ?)", name, upTo);
}

/** The forks that a topic has when a restore begins, of which the backup knows only the earlier ones. */
const CARRIED = "forks.carried";

/** Keeps them through the restore, so that an erasure still reaches them. */
export function carriedForks(topic: Topic): Record<string, Noted[] | undefined> {
  const isCarrying = topic.restoring.id !== undefined && topic.tables.has(FORK_TABLES);
  const noted = isCarrying ? topic.sql.exec<Noted>("SELECT name, reach FROM forks").toArray() : undefined;
  return { [CARRIED]: topic.restoring.id === undefined ? undefined : (noted ?? topic.state.get(CARRIED)) };
}

export function noteCarriedForks(topic: Topic): void {
  for (const { name, reach } of topic.state.get<Noted[]>(CARRIED) ?? []) noteFork(topic, name, reach);
  topic.state.set(CARRIED, undefined);
}

/** Has each fork erase what it inherited, and waits until it has. */
export function* eraseInForks(topic: Scope, erasure: Erasure): ErasureSteps {
  if (!topic.tables.has(FORK_TABLES)) return;
  const query = "SELECT name, reach FROM forks WHERE name > ? AND reach >= ? ORDER BY name LIMIT 1";
  for (let after = ""; ; ) {
    const [fork] = topic.sql.exec<Noted>(query, after, erasure.selector.position ?? 1).toArray();
    if (!fork) return;
    yield async () => {
      const input = { ...erasure, source: topic.name, upTo: Math.min(erasure.upTo, fork.reach) };
      const answer = await topic.reach(fork.name).call(eraseInherited, input);
      if (answer === "running") return void (await sleep(ASK_AGAIN_MS));
      // One that is made from here on copies a log that has none of these events, and is noted anew.
      if (answer === "no fork" && topic.isCurrent) topic.sql.exec("DELETE FROM forks WHERE name = ?", fork.name);
      after = fork.name;
    };
  }
}
