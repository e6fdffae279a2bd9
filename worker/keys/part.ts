import type { AppendFrame } from "../../src/protocol/keys.ts";
import type { Part } from "../capability.ts";
import type { TopicCore } from "../topic/core.ts";
import { appendFrame } from "./append-frame.ts";
import { buildStep, followSettings, isLive, removeEntries } from "./build.ts";
import { type HistoryQuery, readHistory } from "./history.ts";
import { KeyIndex } from "./key-index.ts";
import { deleteSnapshots, type SnapshotInput, saveSnapshot } from "./snapshots.ts";
import { checkVersions } from "./versions.ts";

export function keysPart(core: TopicCore): Part {
  const index = new KeyIndex(core);
  return {
    calls: {
      "keys.append": (frame: AppendFrame, context) => appendFrame(core, index, frame, context),
      "keys.read": (query: HistoryQuery, { caller }) => readHistory(core, index, query, caller),
      "keys.saveSnapshot": (input: SnapshotInput, { caller }) => saveSnapshot(core, index, input, caller),
      "keys.deleteSnapshots": (input) => deleteSnapshots(core, input),
    },
    timers: { keys: (now) => (buildStep(core, index) ? now : undefined) },
    configured: () => followSettings(core, index),
    admit: (messages) => checkVersions(core, index, messages),
    placed({ event }, position) {
      if (event?.partitionkey != null && isLive(core)) index.add(event.partitionkey, position, core.log.now());
    },
    removing: (entries) => removeEntries(core, index, entries),
    positionsOf: (key, after, limit) =>
      isLive(core) ? index.positions(key, index.versionAt(key, "position", after), limit) : undefined,
  };
}
