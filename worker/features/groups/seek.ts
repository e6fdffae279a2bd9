import { START } from "../../../src/protocol/offset.ts";
import { resolveCursor, type Topic } from "../../kernel/index.ts";
import type { Group } from "./group.ts";

const isStart = (place: string): boolean => place === "start" || place === START;

/** The position of a checked `GroupPlace`. */
export function positionAt(topic: Topic, place: string): number {
  const { log } = topic;
  if (isStart(place)) return log.floor;
  if (place === "now") return log.tail;
  return place.includes(":") ? log.positionBefore(Date.parse(place)) : resolveCursor(topic, place);
}

/**
 * Starts afresh from a place. What has failed past it comes again from the group's own copy, when the cursor reaches
 * it, so the log may lose it meanwhile. A dead letter that the log has lost already stays one.
 */
export function seekTo(group: Group, place: string): Group {
  const { topic, id, state } = group;
  const { sql, log } = topic;
  const position = positionAt(topic, place);
  const past = isStart(place) ? 0 : position;
  const letters =
    "SELECT position FROM group_failures WHERE grp = ? AND reason IS NOT NULL AND position > ? ORDER BY position";
  const inLog = [...sql.exec(letters, id, position).raw<[number]>()].flat().filter((each) => log.at(each));
  sql.exec("DELETE FROM group_held WHERE grp = ?", id);
  sql.exec("DELETE FROM group_failures WHERE grp = ? AND reason IS NULL AND position <= ?", id, past);
  const reset = "UPDATE group_failures SET reason = NULL, failures = 0, expiries = 0 WHERE grp = ? AND";
  sql.exec(`${reset} reason IS NULL`, id);
  for (const each of inLog) sql.exec(`${reset} position = ?`, id, each);
  const left =
    "SELECT count(reason) AS deadLetters, total(reason = 'quarantined') AS quarantined FROM group_failures WHERE grp = ?";
  Object.assign(state, sql.exec(left, id).one(), { read: position, held: 0, retrying: 0 });
  state.history = { since: position, earlier: [] };
  state.nextCopy = group.copyAfter(0);
  group.window.clear();
  group.catchUp();
  return group;
}
