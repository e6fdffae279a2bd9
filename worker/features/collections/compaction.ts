// Takes from the log the changes that no reader needs. A row keeps its insert, which gives its place in the order of
// rows, and its latest change. Nothing is a gap, so the State Protocol's own libraries still read the topic.

import { isChange, SWEPT_TYPE } from "../../../src/protocol/changes.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { SCAN_BYTES, STEP_EVENTS, STEP_ROWS } from "../../../src/protocol/limits.ts";
import { type Entry, parseMessage, removableUpTo, type Topic, TRUSTED } from "../../kernel/index.ts";
import { KEPT_CHANGES, KEPT_DELETES_MS } from "./limits.ts";
import { removeFrom } from "./needs.ts";
import type { RowIndex } from "./row-index.ts";

interface Sweep {
  /** The next pass starts when the log's tail is here. */
  dueAt: number;
  /** While a pass runs: how far it has come, and where it ends. */
  pass?: { after: number; upTo: number };
  /** The latest delete that a pass has found too old. */
  expired: number;
  /** Readers have been told that the deletes up to here go. */
  announced: number;
}

const SWEEP = "collections sweep";

function sweepOf({ state }: Topic): Sweep {
  return state.get<Sweep>(SWEEP) ?? { dueAt: 2 * KEPT_CHANGES, expired: 0, announced: 0 };
}

export function isCompactionDue(topic: Topic, index: RowIndex): boolean {
  if (!index.isLive || !(topic.settings.compactChanges ?? index.progress?.isNative)) return false;
  const { pass, dueAt, expired, announced } = sweepOf(topic);
  return !!pass || expired > announced || topic.log.tail >= dueAt;
}

/** Whether no reader needs this message. It notes in `sweep` a delete that is too old. */
function isNeedless(index: RowIndex, sweep: Sweep, { position, time, text }: Entry): boolean {
  const message = parseMessage(text);
  if (!message) return false;
  if (!isChange(message)) return position < (index.progress?.resetAt ?? 0);
  const place = index.find(message);
  if (position !== place?.last) return position !== place?.first;
  if (place.first !== null) return false;
  if (time + KEPT_DELETES_MS <= Date.now()) sweep.expired = Math.max(sweep.expired, position);
  return position <= sweep.announced;
}

function step(topic: Topic, index: RowIndex): void {
  const { log } = topic;
  const sweep = { ...sweepOf(topic) };
  const { after, upTo } = sweep.pass ?? {
    after: log.floor,
    upTo: Math.min(log.beforeTail(KEPT_CHANGES), removableUpTo(topic)),
  };
  sweep.pass = undefined;
  let [rows, count, bytes] = [0, 0, 0];
  for (const row of log.rows(after)) {
    const going = new Set(row.entries.filter((entry) => entry.position <= upTo && isNeedless(index, sweep, entry)));
    removeFrom(topic, row, (entry) => going.has(entry));
    if (row.last >= upTo) break;
    count += row.count;
    bytes += row.body.length;
    if (++rows < STEP_ROWS && count < STEP_EVENTS && bytes < SCAN_BYTES) continue;
    sweep.pass = { after: row.last, upTo };
    break;
  }
  // A pass reads all that is kept, so the next waits for as many new messages.
  sweep.dueAt = log.tail + Math.max(KEPT_CHANGES, log.events - KEPT_CHANGES);
  topic.state.set(SWEEP, sweep);
}

/** The values of these rows have gone already, so a reader that starts after this message never needs their deletes. */
async function announce(topic: Topic, expired: number): Promise<void> {
  const value = { upTo: topic.offsetAt(expired) };
  const text = JSON.stringify({ type: SWEPT_TYPE, key: "deletes", value, headers: { operation: "upsert" } });
  await topic.write({ caller: TRUSTED, lines: [] }, (write) => {
    const sweep = sweepOf(topic);
    try {
      write.appendAdmitted({ text });
      topic.state.set<Sweep>(SWEEP, { ...sweep, announced: expired, dueAt: 0 });
    } catch (error) {
      if (!(error instanceof TidelogError) || error.retryable) throw error;
      // The topic is closed, or its projection refuses the message. Then the deletes stay.
      topic.state.set<Sweep>(SWEEP, { ...sweep, expired: sweep.announced });
    }
  });
}

/** One bounded step. */
export async function compact(topic: Topic, index: RowIndex): Promise<void> {
  if (!isCompactionDue(topic, index)) return;
  const { pass, expired, announced } = sweepOf(topic);
  if (!pass && expired > announced) await announce(topic, expired);
  else topic.transaction(() => step(topic, index));
}
