import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { type CallContext, type Caller, hasRight, type Topic, type Write } from "../../kernel/index.ts";
import { requireIndex } from "./build.ts";
import { checkErased } from "./erase.ts";
import { KEY_TABLES, KeyIndex, stored } from "./key-index.ts";
import { MAX_SNAPSHOTS_PER_KEY } from "./limits.ts";
import { checkEdition } from "./versions.ts";

/** `state` is JSON. */
type Snapshot = { version: number; state: string };

export interface SnapshotInput extends Snapshot {
  key: string;
  name: string;
  /** How many of the key's events had been erased when the state was built. */
  erased?: number;
  /** That of the history from which it was built. */
  edition?: number;
}

/** The owner of the snapshots that serve everyone. No token has the empty subject. */
const SHARED = "";

/** Nothing checks a snapshot against the events, so one from a mere publisher serves only that publisher. */
function ownerFor(caller: Caller): string {
  return stored(hasRight(caller, "admin") ? SHARED : caller.subject);
}

/** The latest snapshot of this name that `caller` may trust, if it is past the version `after` and not past `upTo`. */
export function findSnapshot(
  topic: Topic,
  { key, name, after, upTo }: { key: string; name: string; after: number; upTo: number },
  caller: Caller,
): Snapshot | undefined {
  const query = `SELECT version, state FROM key_snapshots
    WHERE key = ? AND owner IN (?, ?) AND name = ? AND version > ? AND version <= ? ORDER BY version DESC LIMIT 1`;
  return topic.sql.exec<Snapshot>(query, stored(key), stored(SHARED), ownerFor(caller), name, after, upTo).toArray()[0];
}

/** Keeps a snapshot, unless its owner has a later one of that name. */
export function saveSnapshot(
  topic: Topic,
  { key, name, version, state, erased = 0, edition }: SnapshotInput,
  context: CallContext,
): Promise<void> {
  const { sql } = topic;
  const { caller } = context;
  const save = (write: Write): void => {
    const currentVersion = requireIndex(topic, "A snapshot") ? new KeyIndex(topic).version(key) : 0;
    if (version > currentVersion) {
      const message = `${quote(key)} is at version ${currentVersion}, so there can be no snapshot of version ${version}`;
      throw new TidelogError("conflict", message, { details: { currentVersion } });
    }
    checkErased(topic, key, erased);
    checkEdition(topic, { key, edition }, version, "conflict");
    write.admitOther();
    sql.exec(
      `INSERT INTO key_snapshots VALUES (?, ?, ?, ?, ?)
       ON CONFLICT DO UPDATE SET version = excluded.version, state = excluded.state WHERE excluded.version >= version`,
      stored(key),
      ownerFor(caller),
      name,
      version,
      state,
    );
    sql.exec(
      `DELETE FROM key_snapshots WHERE rowid IN (
         SELECT rowid FROM key_snapshots WHERE key = ? AND owner = ? AND name != ? ORDER BY version DESC LIMIT -1 OFFSET ?
       )`,
      stored(key),
      ownerFor(caller),
      name,
      MAX_SNAPSHOTS_PER_KEY - 1,
    );
  };
  return topic.write(context, save, { size: state.length });
}

/** Deletes a key's snapshots, whoever owns them: those of one name, or all. */
export function deleteSnapshots(topic: Topic, { key, name }: { key: string; name?: string }): void {
  if (!topic.tables.has(KEY_TABLES)) return;
  topic.sql.exec("DELETE FROM key_snapshots WHERE key = ? AND name = coalesce(?, name)", stored(key), name ?? null);
}
