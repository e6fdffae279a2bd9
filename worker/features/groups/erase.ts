import {
  type Erasure,
  type ErasureSteps,
  isSelected,
  parseEvent,
  scanInSteps,
  type Topic,
  veilId,
} from "../../kernel/index.ts";
import type { Group } from "./group.ts";
import type { Groups } from "./groups.ts";
import { PRUNE_RECORDS } from "./limits.ts";
import { GROUP_TABLES } from "./tables.ts";

type Copy = { at: number; grp: number; position: number; event: string };

/** The event may stay in the window, or held. Without a text it is dropped there when its turn comes. */
function dropCopy(group: Group, position: number): void {
  const { topic, id, state } = group;
  const query = "DELETE FROM group_failures WHERE grp = ? AND position = ? RETURNING reason";
  const { reason } = topic.sql.exec<{ reason: string | null }>(query, id, position).one();
  if (reason) state.deadLetters--;
  if (reason === "quarantined") state.quarantined--;
  // After a seek, a copy past the cursor waits for it uncounted.
  if (reason || position > state.read) return;
  state.retrying--;
  const item = group.window.items.get(position);
  if (item) item.tries = undefined;
  // Its key's later events must not wait for a retry that will not come.
  else topic.sql.exec("UPDATE group_held SET due = 0 WHERE grp = ? AND first = ? AND due > 0", id, position);
}

/** A record has an event's id and the text of its error. */
function* eraseRecords({ sql }: Topic): ErasureSteps {
  const ends = "SELECT (SELECT min(id) FROM group_records) AS first, (SELECT max(id) FROM group_records) AS last";
  const { first, last } = sql.exec<{ first: number; last: number | null }>(ends).one();
  const query = "DELETE FROM group_records WHERE id >= ? AND id < ? AND position IN (SELECT position FROM erased)";
  for (let from = first; last !== null && from <= last; from += PRUNE_RECORDS) {
    if (from > first) yield;
    sql.exec(query, from, from + PRUNE_RECORDS);
  }
}

/** Erases dead letters, the copies that wait for a retry, and delivery records. `wake` has the members look again. */
export function* eraseFromGroups(groups: Groups, erasure: Erasure, wake: () => void): ErasureSteps {
  const { topic } = groups;
  const { position } = erasure.selector;
  if (!topic.tables.has(GROUP_TABLES)) return;
  const only = position === undefined ? "" : `AND grp IN (SELECT id FROM groups) AND position = ${position}`;
  const query = `SELECT rowid AS at, grp, position, event FROM group_failures WHERE rowid > ? ${only} ORDER BY rowid`;
  yield* scanInSteps<Copy>(topic.sql, query, (copies) => {
    const going = copies.filter((copy) => isSelected(erasure, copy.position, copy.event));
    for (const [id, own] of Map.groupBy(going, ({ grp }) => grp)) {
      groups.use(groups.nameOf(id), (group) => {
        for (const copy of own) dropCopy(group, copy.position);
      });
    }
    for (const { event } of going) veilId(topic, parseEvent(event));
    // The log had lost these before they were erased.
    const unrecorded = going.map((copy) => copy.position).filter((each) => !topic.erasures.has(each));
    if (unrecorded.length > 0) topic.erasures.record(unrecorded, 0);
  });
  yield* eraseRecords(topic);
  wake();
}
