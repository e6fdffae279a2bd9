import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { KeyHistory } from "../../../src/protocol/keys.ts";
import { PAGE_BYTES } from "../../../src/protocol/limits.ts";
import type { Offset } from "../../../src/protocol/offset.ts";
import type { Caller, Topic } from "../../kernel/index.ts";
import { requireIndex } from "./build.ts";
import { checkErased, erasedOf } from "./erase.ts";
import { KeyIndex } from "./key-index.ts";
import { findSnapshot } from "./snapshots.ts";

export interface HistoryQuery {
  key: string;
  after: number;
  limit: number;
  version?: number;
  /** Of the append, in milliseconds. */
  time?: number;
  /** The name of a snapshot to start from. */
  snapshot?: string;
  /** How many of the key's events the reader knows to be erased. */
  erased?: number;
}

/** A page of history whose events and snapshot are still the text that was stored. */
export interface RawHistory extends Omit<KeyHistory, "events" | "snapshot"> {
  texts: string[];
  offsets: Offset[];
  state?: string;
}

function gone(topic: Topic, key: string, removedVersion: number): TidelogError {
  const message = `Retention or compaction has removed the events of ${quote(key)} up to version ${removedVersion}, and no snapshot stands in for them`;
  return new TidelogError("gap", message, {
    details: { reason: "trimmed", resume: topic.offsetAt(topic.log.floor), removedVersion },
  });
}

function notReached(key: string, version: number, currentVersion: number): TidelogError {
  return new TidelogError("not_found", `${quote(key)} is at version ${currentVersion}, and has no version ${version}`, {
    details: { currentVersion },
  });
}

export function readHistory(topic: Topic, query: HistoryQuery, caller: Caller): RawHistory {
  const { key, time, limit, snapshot: name } = query;
  const index = new KeyIndex(topic);
  const exists = requireIndex(topic);
  const current = exists ? index.version(key) : 0;
  if (query.erased !== undefined) checkErased(topic, key, query.erased);
  const asked = Math.max(query.version ?? 0, query.after);
  if (asked > current) throw notReached(key, asked, current);
  if (current === 0) return { key, version: 0, after: 0, upToDate: true, texts: [], offsets: [] };

  const removed = index.removed(key);
  if (time !== undefined && time < removed.time && removed.version > 0) throw gone(topic, key, removed.version);
  const version = Math.min(query.version ?? current, time === undefined ? current : index.versionAt(key, "time", time));
  const snapshot =
    name === undefined ? name : findSnapshot(topic, { key, name, after: query.after, upTo: version }, caller);
  const after = snapshot?.version ?? Math.min(query.after, version);
  const wanted = Math.min(limit, version - after);
  if (wanted > 0 && after < removed.version) throw gone(topic, key, removed.version);

  const texts: string[] = [];
  const offsets: Offset[] = [];
  let bytes = 0;
  let next = after;
  for (const position of index.positions(key, after, wanted)) {
    const text = topic.log.at(position)?.text;
    next++;
    if (text === undefined) continue;
    texts.push(text);
    offsets.push(topic.offsetAt(position));
    bytes += text.length;
    if (bytes >= PAGE_BYTES) break;
  }
  const erased = erasedOf(topic, key);
  const edition = topic.log.edition || undefined;
  const page = { key, version, after, upToDate: next === version, texts, offsets, state: snapshot?.state, edition };
  return erased > 0 ? { ...page, erased, next } : page;
}
