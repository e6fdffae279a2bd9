import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { SCAN_BYTES, STEP_EVENTS } from "../../../src/protocol/limits.ts";
import { type Entry, parseEvent, stillBuilding, type Topic } from "../../kernel/index.ts";
import { KEY_TABLES, type KeyIndex } from "./key-index.ts";

/** The position that the index has reached, or `"live"` while appends keep it up to date. */
type Progress = number | "live";

const PROGRESS = "keys";

const progressOf = (topic: Topic): Progress | undefined => topic.state.get<Progress>(PROGRESS);

export function isLive(topic: Topic): boolean {
  return progressOf(topic) === "live";
}

/** Set when the index is begun, until it meets a message that is no event. One from the first release lacks it. */
const ONLY_EVENTS = "keys of events only";

export const hasOnlyEvents = (topic: Topic): boolean => isLive(topic) && !!topic.state.get(ONLY_EVENTS);

export function noteMessage({ state }: Topic): void {
  if (state.get(ONLY_EVENTS)) state.set(ONLY_EVENTS, undefined);
}

export function isIndexed(topic: Topic, position: number): boolean {
  const progress = progressOf(topic) ?? 0;
  return progress === "live" || position <= progress;
}

/** Refuses unless every key's version is known. Returns false for a topic that does not exist yet. */
export function requireIndex(topic: Topic, what = "A history of a key"): boolean {
  topic.requireJson();
  if (!topic.settings.keyed) {
    throw new TidelogError("not_enabled", `${what} needs the setting { "keyed": true } on ${quote(topic.name)}`);
  }
  if (!topic.meta || isLive(topic)) return !!topic.meta;
  throw stillBuilding(topic, "keys", `The keys of ${quote(topic.name)} are being indexed`, progressOf(topic) as number);
}

/** Indexes a bounded stretch of the events that are there already. Returns whether there are more. */
export function buildStep(topic: Topic, index: KeyIndex): boolean {
  const progress = progressOf(topic) ?? 0;
  if (progress === "live" || !topic.settings.keyed) return false;
  return topic.transaction(() => {
    topic.tables.open(KEY_TABLES);
    if (progressOf(topic) === undefined) topic.state.set(ONLY_EVENTS, true);
    let events = 0;
    let bytes = 0;
    for (const { position, time, text } of topic.log.entries(progress)) {
      const event = parseEvent(text);
      if (!event) noteMessage(topic);
      else if (event.partitionkey != null) index.add(event.partitionkey, position, time);
      bytes += text.length;
      if (++events >= STEP_EVENTS || bytes >= SCAN_BYTES) {
        topic.state.set<Progress>(PROGRESS, position);
        return true;
      }
    }
    topic.state.set<Progress>(PROGRESS, "live");
    return false;
  });
}

/** Starts, resumes or pauses the index. The first step is taken at once, so a small topic is ready at once. */
export function followSettings(topic: Topic, index: KeyIndex): void {
  if (!topic.isJson) return;
  if (!topic.settings.keyed && isLive(topic)) topic.state.set<Progress>(PROGRESS, topic.log.tail);
  else if (buildStep(topic, index)) topic.timers.set("keys", Date.now());
}

/** Takes events out of the index. Those that it has not reached are counted first, so that no history hides a hole. */
export function removeEntries(topic: Topic, index: KeyIndex, entries: Entry[]): void {
  const progress = progressOf(topic);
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
