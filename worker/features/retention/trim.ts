import { type Duration, milliseconds } from "../../../src/protocol/duration.ts";
import { SCAN_BYTES, STEP_ROWS } from "../../../src/protocol/limits.ts";
import { type Row, removableUpTo, SEPARATOR, type Topic } from "../../kernel/index.ts";
import { uncompacted } from "./compaction.ts";
import { removeFrom } from "./remove.ts";

/** How long retention waits for a feature that cannot let go of old events yet. */
const HELD_RETRY_MS = 3_600_000;

/** Events that grow too old within this share of the age, or within the longest step, go in one pass. */
const STEP_OF_AGE = 0.01;
const LONGEST_STEP_MS = 3_600_000;

/** When the pass is due that takes an event of this time. Steps count from the topic's creation, so topics differ. */
export function passFor({ meta }: Topic, time: number, age: Duration): number {
  const step = Math.ceil(Math.min(milliseconds(age) * STEP_OF_AGE, LONGEST_STEP_MS));
  const origin = meta?.createdAt ?? 0;
  return origin + step * Math.ceil((time + milliseconds(age) - origin) / step);
}

function isTooOld({ settings }: Topic, row: Row, now: number): boolean {
  const age = settings.retention?.age;
  return age !== undefined && row.time + milliseconds(age) <= now;
}

/** The position in `row`, the oldest, up to which messages are past a bound. */
function excessIn(topic: Topic, row: Row, now: number): number | undefined {
  const { count = Infinity, bytes = Infinity } = topic.settings.retention ?? {};
  if (row.count === 0 || isTooOld(topic, row, now)) return row.last;
  // What compaction has yet to look at may take the place of older events, so it does not count against them.
  const unsure = uncompacted(topic);
  let events = topic.log.events - unsure.events - count;
  let size = topic.log.bytes - unsure.bytes - bytes;
  if (events <= 0 && size <= 0) return undefined;
  if (row.count > 1 && events < row.count && size < row.body.length) {
    for (const { position, text } of row.entries) {
      size -= new TextEncoder().encode(text).length + SEPARATOR.length;
      if (--events <= 0 && size <= 0) return position;
    }
  }
  return row.last;
}

/** One bounded pass. Returns when the next is due. */
export function trim(topic: Topic, now: number, pause: number): number | undefined {
  const { log } = topic;
  const { retention } = topic.settings;
  if (!retention) return undefined;
  let rows = 0;
  let bytes = 0;
  for (const row of log.rows(log.floor)) {
    const upTo = excessIn(topic, row, now);
    if (upTo === undefined) {
      return retention.age === undefined ? undefined : Math.max(passFor(topic, row.time, retention.age), now + pause);
    }
    if (upTo > removableUpTo(topic) && upTo > removableUpTo(topic, isTooOld(topic, row, now))) {
      const due = retention.age === undefined ? undefined : row.time + milliseconds(retention.age);
      return due && (due > now ? due : now + HELD_RETRY_MS);
    }
    if (topic.isJson && row.count > 0) removeFrom(topic, row, ({ position }) => position <= upTo);
    else log.shrink(row, undefined);
    log.raiseFloor(upTo);
    bytes += row.body.length;
    if (upTo < row.last || ++rows >= STEP_ROWS || bytes >= SCAN_BYTES) return now;
  }
  return undefined;
}
