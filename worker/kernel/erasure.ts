import { isChange } from "../../src/protocol/changes.ts";
import { SCAN_BYTES, STEP_EVENTS } from "../../src/protocol/limits.ts";
import type { Names } from "./log/erasures.ts";
import { parseEvent, parseMessage } from "./log/message.ts";

/** One event by its position, and its id if that is to be checked; or those of a key, or of an author; or one row. */
export interface Selector extends Names {
  position?: number;
  /** The changes to this row of one collection. `key` takes those of every collection, and events. */
  row?: { type: string; key: string };
}

/** An erasure, as the features' hooks are told of it. */
export interface Erasure {
  readonly id: string;
  readonly selector: Selector;
  /** It takes no event past this position. */
  readonly upTo: number;
  /** It comes from the topic that this one was forked from, and is only about the events that were inherited. */
  readonly isInherited?: true;
}

/**
 * A hook's part of an erasure. It yields after each bounded step, which is one transaction. What has to be awaited, it
 * yields as a function. After a crash or a failure the hook is called anew, so its work must bear repeating.
 */
export type ErasureSteps = Iterable<(() => Promise<void>) | undefined>;

/** False only if no message in `text` has the key or the author. An escape could spell either. */
export function mayBeSelected({ key, authid, row }: Selector, text: string): boolean {
  return text.includes(key ?? authid ?? row?.key ?? "") || text.includes("\\");
}

/** Whether an erasure takes the message that has this position and this JSON. */
export function isSelected({ selector, upTo }: Erasure, position: number, text: string): boolean {
  const { key, authid, eventId, row } = selector;
  if (position > upTo || (selector.position ?? position) !== position || !mayBeSelected(selector, text)) return false;
  if (selector.position !== undefined) return eventId === undefined || parseEvent(text)?.id === eventId;
  const event = parseEvent(text);
  if (authid !== undefined) return event?.authid === authid;
  if (event) return !row && event.partitionkey === key;
  const change = parseMessage(text);
  if (!change || !isChange(change)) return false;
  return row ? change.type === row.type && change.key === row.key : change.key === key;
}

/**
 * Goes through a table in bounded steps. `query` takes the last `rowid` that was seen, and gives the rows after it in
 * order, each with its `rowid` as `at`. `visit` may change the table.
 */
export function* scanInSteps<Found extends { at: number; event?: string | null }>(
  sql: SqlStorage,
  query: string,
  visit: (rows: Found[]) => void,
): ErasureSteps {
  for (let after = 0; ; yield) {
    const rows: Found[] = [];
    let chars = 0;
    for (const row of sql.exec(`${query} LIMIT ${STEP_EVENTS}`, after) as Iterable<Found>) {
      rows.push(row);
      chars += row.event?.length ?? 0;
      if (chars >= SCAN_BYTES) break;
    }
    visit(rows);
    if (rows.length < STEP_EVENTS && chars < SCAN_BYTES) return;
    after = (rows.at(-1) as Found).at;
  }
}
