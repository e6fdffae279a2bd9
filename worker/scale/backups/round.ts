import { matchPattern } from "../../../src/events/pattern.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { type Feature, type Operation, OWN_OBJECT_ONLY, type Reach } from "../../contract/index.ts";
import { type TidelogEnv, workerOptions } from "../../kernel/index.ts";
import { callDirectory } from "../directory/ref.ts";
import type { Placed } from "../placement.ts";
import { bucketOf } from "./bucket.ts";
import { ROUND_PAUSE_MS, ROUND_TOPICS } from "./limits.ts";
import type { BackupOptions } from "./options.ts";
import { storeBackup } from "./stored.ts";

// A cron trigger may make only so many calls. So it hands over to one object, which goes round the directory's topics
// by its alarm and has each back itself up.

/** No topic's name has a star. */
const OBJECT_NAME = "*backups";
/** The last topic that the round has come to. */
const STATE_KEY = "backups.round";

async function step(object: Placed, now: number): Promise<number | undefined> {
  const { backups } = workerOptions<BackupOptions>();
  const after = object.state.get<string>(STATE_KEY);
  if (!backups || after === undefined) return void object.state.set(STATE_KEY, undefined);
  const { keep, topics: globs = ["**"] } = backups;
  const { topics, hasMore } = await callDirectory(object.env, "read", { prefix: "", after, limit: ROUND_TOPICS });
  const start = (name: string): Promise<void> =>
    object
      .reach(name)
      .call(storeBackup, { keep })
      .catch((error) => console.error(`The backup of ${quote(name)} to R2 could not be started:`, error));
  const names = topics.map(({ name }) => name);
  await Promise.all(names.filter((name) => globs.some((glob) => matchPattern(glob, name, "/"))).map(start));
  object.state.set(STATE_KEY, hasMore ? names.at(-1) : undefined);
  return hasMore ? now + ROUND_PAUSE_MS : undefined;
}

const startRound: Operation<object, void, Placed> = {
  name: "stored.round",
  right: "internal",
  effect: "manage",
  idempotent: true,
  partitions: OWN_OBJECT_ONLY,
  run({ state, timers }) {
    // One that is under way goes on, or the last topics might never have their turn.
    state.set(STATE_KEY, state.get(STATE_KEY) ?? "");
    timers.set(STATE_KEY, Date.now());
  },
};

/** What a cron trigger does. It throws if something is missing, so that the trigger shows as failed. */
export async function startBackups(env: TidelogEnv, reach: Reach): Promise<void> {
  if (!workerOptions<BackupOptions>().backups) {
    throw new TidelogError("not_enabled", "For backups on a cron trigger, give createWorker backups: { keep: 7 }");
  }
  bucketOf(env);
  await callDirectory(env, "read", { prefix: "", after: "", limit: 0 });
  await reach(env, OBJECT_NAME).call(startRound, {});
}

export const backupRounds: Feature<Placed> = {
  operations: [startRound],
  hooks: (object) => (object.name === OBJECT_NAME ? { timers: { [STATE_KEY]: (now) => step(object, now) } } : {}),
};
