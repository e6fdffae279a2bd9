import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { SCAN_BYTES, STEP_EVENTS } from "../../src/protocol/limits.ts";
import { parseEvent } from "../log/message.ts";
import type { Entry } from "../log/row.ts";
import type { TopicCore } from "../topic/core.ts";
import { KEY_TABLES, type KeyIndex } from "./key-index.ts";
import { BUILDING_RETRY_MS } from "./limits.ts";

/** The position that the index has reached, or `"live"` while appends keep it up to date. */
type Progress = number | "live";

const PROGRESS = "keys";

const progressOf = (core: TopicCore): Progress | undefined => core.state.get<Progress>(PROGRESS);

export function isLive(core: TopicCore): boolean {
  return progressOf(core) === "live";
}

/** Refuses unless every key's version is known. Returns false for a topic that does not exist yet. */
export function requireIndex(core: TopicCore): boolean {
  core.requireJson();
  if (!core.settings.keyed) {
    throw new TidelogError("not_enabled", `Versions of keys need the setting { "keyed": true } on ${quote(core.name)}`);
  }
  if (!core.meta || isLive(core)) return !!core.meta;
  const left = core.log.tail - ((progressOf(core) as number | undefined) ?? 0);
  throw new TidelogError(
    "unavailable",
    `The keys of ${quote(core.name)} are being indexed, with ${left} events to go`,
    {
      details: { retryAfter: BUILDING_RETRY_MS },
    },
  );
}

/** Indexes a bounded stretch of the events that are there already. Returns whether there are more. */
export function buildStep(core: TopicCore, index: KeyIndex): boolean {
  const progress = progressOf(core) ?? 0;
  if (progress === "live" || !core.settings.keyed) return false;
  return core.transaction(() => {
    core.tables.open(KEY_TABLES);
    let events = 0;
    let bytes = 0;
    for (const { position, time, text } of core.log.entries(progress)) {
      const key = parseEvent(text)?.partitionkey;
      if (key != null) index.add(key, position, time);
      bytes += text.length;
      if (++events >= STEP_EVENTS || bytes >= SCAN_BYTES) {
        core.state.set<Progress>(PROGRESS, position);
        return true;
      }
    }
    core.state.set<Progress>(PROGRESS, "live");
    return false;
  });
}

/** Starts, resumes or pauses the index. The first step is taken at once, so a small topic is ready at once. */
export function followSettings(core: TopicCore, index: KeyIndex): void {
  if (!core.isJson) return;
  if (!core.settings.keyed && isLive(core)) core.state.set<Progress>(PROGRESS, core.log.tail);
  else if (buildStep(core, index)) core.timers.set("keys", Date.now());
}

/** Takes events out of the index. Those that it has not reached are counted first, so that no history hides a hole. */
export function removeEntries(core: TopicCore, index: KeyIndex, entries: Entry[]): void {
  const progress = progressOf(core);
  if (progress === undefined) return;
  const last = new Map<string, number>();
  for (const { position, time, text } of entries) {
    const key = parseEvent(text)?.partitionkey;
    if (key == null) continue;
    if (progress !== "live" && position > progress) index.add(key, position, time);
    last.set(key, position);
  }
  for (const [key, position] of last) index.remove(key, position);
}
