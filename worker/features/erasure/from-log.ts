import { SCAN_BYTES, STEP_EVENTS, STEP_ROWS } from "../../../src/protocol/limits.ts";
import { type Entry, type Erasure, isSelected, mayBeSelected, type Row, type Topic } from "../../kernel/index.ts";
import { STEP_SCAN_ROWS } from "./limits.ts";

/** The rows past `after` that can hold what is selected: by its position, by the index of keys, or all. */
function* candidates({ log, hooks }: Topic, { selector }: Erasure, after: number): Generator<Row> {
  const { position, key } = selector;
  const isIndexed = key !== undefined && hooks.hasOnlyEvents.some((ask) => ask());
  for (let from = after; ; ) {
    const indexed = isIndexed ? hooks.positionsOf.map((find) => find(key, from, 1)).find(Boolean) : undefined;
    const known = position === undefined ? indexed : [position].filter((each) => each > from);
    if (!known) return yield* log.rows(from);
    const [row] = known[0] === undefined ? [] : log.rows(known[0] - 1);
    if (!row) return;
    yield row;
    from = row.last;
  }
}

/** One bounded step: takes the selected events past `after` from the log, and records that. Returns how far it came. */
export function eraseFromLog(topic: Topic, erasure: Erasure, after: number): { after: number; taken: number } {
  const taken: Entry[] = [];
  let reached = erasure.upTo;
  let [scanned, rewritten, bytes] = [0, 0, 0];
  for (const row of candidates(topic, erasure, after)) {
    const going = mayBeSelected(erasure.selector, row.text)
      ? new Set(row.entries.filter(({ position, text }) => isSelected(erasure, position, text)))
      : undefined;
    if (going?.size) {
      topic.log.shrink(row, row.with(row.entries.filter((entry) => !going.has(entry))));
      for (const entry of going) taken.push(entry);
      rewritten++;
    }
    if (row.last >= erasure.upTo) break;
    bytes += row.body.length;
    if (++scanned >= STEP_SCAN_ROWS || rewritten >= STEP_ROWS || taken.length >= STEP_EVENTS || bytes >= SCAN_BYTES) {
      reached = row.last;
      break;
    }
  }
  if (taken.length > 0) {
    for (const removing of topic.hooks.removing) removing(taken, true);
    topic.erasures.record(
      taken.map(({ position }) => position),
      taken.length,
    );
  }
  return { after: reached, taken: taken.length };
}

/**
 * Devices may still hold what retention or compaction took from the log before the erasure came to it. `found` is how
 * many events it did find.
 */
export function recordUnseen({ erasures, log }: Topic, { selector, upTo }: Erasure, found: number): void {
  const { position, eventId } = selector;
  if (!erasures.hasLogLostEvents) return;
  if (position === undefined) erasures.recordUnnamed();
  else if (found > 0 || position > upTo || erasures.has(position, selector) || log.at(position)) return;
  else if (eventId === undefined) erasures.record([position], 0);
  else {
    // Only whoever still has the event can tell whether it had this id.
    erasures.recordId(position, eventId);
    erasures.recordUnnamed();
  }
}
