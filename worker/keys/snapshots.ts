import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type { TopicCore } from "../topic/core.ts";
import { requireIndex } from "./build.ts";
import { KEY_TABLES, type KeyIndex, stored } from "./key-index.ts";
import { MAX_SNAPSHOTS_PER_KEY } from "./limits.ts";

/** `state` is JSON. */
type Snapshot = { version: number; state: string };

export interface SnapshotInput extends Snapshot {
  key: string;
  name: string;
}

/** The key's snapshot of this name, if it is past the version `after` and not past `upTo`. */
export function findSnapshot(
  core: TopicCore,
  key: string,
  name: string,
  after: number,
  upTo: number,
): Snapshot | undefined {
  const query = "SELECT version, state FROM key_snapshots WHERE key = ? AND name = ? AND version > ? AND version <= ?";
  return core.sql.exec<Snapshot>(query, stored(key), name, after, upTo).toArray()[0];
}

/** Keeps a snapshot, unless there is a later one of that name. */
export function saveSnapshot(
  core: TopicCore,
  index: KeyIndex,
  { key, name, version, state }: SnapshotInput,
): Promise<void> {
  const { sql } = core;
  return core.appender.submit((commit) => {
    const currentVersion = requireIndex(core) ? index.version(key) : 0;
    if (version > currentVersion) {
      const message = `${quote(key)} is at version ${currentVersion}, so there can be no snapshot of version ${version}`;
      throw new TidelogError("conflict", message, { details: { currentVersion } });
    }
    commit.refuseUnlessWritable();
    sql.exec(
      `INSERT INTO key_snapshots VALUES (?, ?, ?, ?)
       ON CONFLICT DO UPDATE SET version = excluded.version, state = excluded.state WHERE excluded.version >= version`,
      stored(key),
      name,
      version,
      state,
    );
    sql.exec(
      `DELETE FROM key_snapshots WHERE rowid IN (
         SELECT rowid FROM key_snapshots WHERE key = ? AND name != ? ORDER BY version DESC LIMIT -1 OFFSET ?
       )`,
      stored(key),
      name,
      MAX_SNAPSHOTS_PER_KEY - 1,
    );
  }, state.length);
}

/** Deletes one of a key's snapshots or, with no `name`, all. */
export function deleteSnapshots(core: TopicCore, { key, name }: { key: string; name?: string }): void {
  if (!core.tables.has(KEY_TABLES)) return;
  core.sql.exec("DELETE FROM key_snapshots WHERE key = ? AND name = coalesce(?, name)", stored(key), name ?? null);
}
