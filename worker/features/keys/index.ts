import { checkDraft } from "../../../src/protocol/envelope.ts";
import { parseJson } from "../../../src/protocol/json.ts";
import { MAX_SNAPSHOT_BYTES } from "../../../src/protocol/keys.ts";
import { checkName } from "../../../src/protocol/names.ts";
import { byKey, type Feature, type Operation } from "../../contract/index.ts";
import {
  flag,
  type Given,
  type Hooks,
  invalid,
  presentEvent,
  refuseUnknown,
  type Topic,
  timestamp,
  wholeNumber,
} from "../../kernel/index.ts";
import { jsonText, noContent, readText } from "../../transport/index.ts";
import { appendToKey } from "./append-frame.ts";
import { buildStep, followSettings, hasOnlyEvents, isLive, noteMessage, removeEntries } from "./build.ts";
import { eraseEntries, eraseFromKeys, KEY_ERASURE_TABLES } from "./erase.ts";
import { type HistoryQuery, type RawHistory, readHistory } from "./history.ts";
import { KEY_TABLES, KeyIndex } from "./key-index.ts";
import { MAX_HISTORY_EVENTS } from "./limits.ts";
import { deleteSnapshots, type SnapshotInput, saveSnapshot } from "./snapshots.ts";
import { checkVersions, conflictDetails } from "./versions.ts";

// A key is a parameter and not a segment, as a URL would resolve the keys "." and ".." away.
function checkKey(key: unknown): string {
  if (!key) throw invalid("key", "given in the query", key ?? null);
  return checkDraft({ type: "key", partitionkey: key }).partitionkey as string;
}

function nameIn(given: Given, parameter: string): string | undefined {
  return given[parameter] === undefined ? undefined : checkName(given[parameter], parameter);
}

const history: Operation<HistoryQuery, RawHistory> = {
  name: "keys.read",
  right: "subscribe",
  effect: "read",
  idempotent: true,
  routes: ["GET /history"],
  async serve({ topic, url }) {
    const given = Object.fromEntries(url.searchParams);
    refuseUnknown(given, ["key", "after", "limit", "version", "time", "snapshot", "erased"]);
    const { texts, offsets, state, ...rest } = await topic.call(history, {
      key: checkKey(given.key),
      after: wholeNumber(given.after, "after") ?? 0,
      limit: Math.min(wholeNumber(given.limit, "limit") ?? Infinity, MAX_HISTORY_EVENTS),
      version: wholeNumber(given.version, "version"),
      time: timestamp(given.time, "time"),
      snapshot: nameIn(given, "snapshot"),
      // A reader that goes on from a version has a state that it built from earlier pages.
      erased: wholeNumber(given.erased ?? (given.after && 0), "erased"),
    });
    const events = texts.map((text, at) => presentEvent(text, offsets[at] as string, topic.name));
    const snapshot = state === undefined ? "" : `"snapshot":{"state":${state}},`;
    return jsonText(`{${snapshot}"events":[${events.join(",")}],${JSON.stringify(rest).slice(1)}`);
  },
  partitions: { spread: byKey },
  run: (topic, query, { caller }) => readHistory(topic, query, caller),
};

const putSnapshot: Operation<SnapshotInput, void> = {
  name: "keys.saveSnapshot",
  right: "publish",
  effect: "write",
  idempotent: true,
  routes: ["PUT /snapshots"],
  async serve({ topic, url: { searchParams: params }, request }) {
    const input: SnapshotInput = {
      key: checkKey(params.get("key")),
      name: checkName(params.get("name"), "name"),
      version: wholeNumber(params.get("version") ?? "", "version", 1) as number,
      erased: wholeNumber(params.get("erased"), "erased"),
      edition: wholeNumber(params.get("edition"), "edition"),
      state: await readText(request, MAX_SNAPSHOT_BYTES),
    };
    parseJson(input.state, "The body");
    return topic.call(putSnapshot, input).then(noContent);
  },
  partitions: { spread: byKey },
  run: saveSnapshot,
};

const removeSnapshots: Operation<{ key: string; name?: string }, void> = {
  name: "keys.deleteSnapshots",
  right: "admin",
  effect: "manage",
  idempotent: true,
  routes: ["DELETE /snapshots"],
  parse(given) {
    refuseUnknown(given, ["key", "name"]);
    return { key: checkKey(given.key), name: nameIn(given, "name") };
  },
  partitions: { spread: byKey },
  run: deleteSnapshots,
};

function hooks(topic: Topic): Hooks {
  const index = new KeyIndex(topic);
  return {
    timers: { keys: (now) => (buildStep(topic, index) ? now : undefined) },
    configured: () => followSettings(topic, index),
    admit: (messages) => checkVersions(topic, index, messages),
    placed({ event }, position) {
      if (!event) noteMessage(topic);
      else if (event.partitionkey != null && isLive(topic)) index.add(event.partitionkey, position, topic.log.now());
    },
    explain: (code, line) => (code === "version_conflict" ? conflictDetails(topic, line) : undefined),
    removing: (entries, isErasure) => (isErasure ? eraseEntries : removeEntries)(topic, index, entries),
    erase: (erasure) => eraseFromKeys(topic, index, erasure),
    beyondLog: () =>
      topic.settings.keyed && topic.tables.has(KEY_TABLES) && index.hasRemoved
        ? "the versions and snapshots of its keys stand for events that retention or compaction has removed"
        : undefined,
    hasOnlyEvents: () => hasOnlyEvents(topic),
    positionsOf: (key, after, limit) =>
      isLive(topic) ? index.positions(key, index.versionAt(key, "position", after), limit) : undefined,
    positionsUpTo(key, upTo, limit) {
      if (!isLive(topic)) return undefined;
      const after = Math.max(0, index.versionAt(key, "position", upTo) - limit);
      return index.positions(key, after, limit).filter((position) => position <= upTo);
    },
  };
}

/** A version, an index and snapshots for each key of a keyed topic. */
export const keys: Feature = {
  operations: [appendToKey, history, putSnapshot, removeSnapshots],
  tables: [KEY_TABLES, KEY_ERASURE_TABLES],
  settings: { keyed: flag },
  hooks,
};
