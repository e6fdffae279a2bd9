import { milliseconds } from "../../src/protocol/duration.ts";
import { SCAN_BYTES, STEP_ROWS } from "../../src/protocol/limits.ts";
import type { Capability } from "../capability.ts";
import type { TopicCore } from "../topic/core.ts";
import { type Entry, type Row, SEPARATOR } from "./row.ts";

/** Upkeep waits this long, so that a busy topic pays for one pass a second rather than one for each append. */
export const UPKEEP_DELAY_MS = 1000;

/** Takes the messages that `goes` picks out of a row, and tells the parts. Call it in a transaction. */
export function removeFrom(core: TopicCore, row: Row, goes: (entry: Entry) => boolean): void {
  const going = row.entries.filter(goes);
  if (going.length === 0) return;
  for (const part of core.parts) part.removing?.(going);
  core.log.shrink(row, row.with(row.entries.filter((entry) => !goes(entry))));
}

/** The position in `row`, the oldest, up to which messages are past a bound. */
function excessIn(core: TopicCore, row: Row, now: number): number | undefined {
  const { age, count = Infinity, bytes = Infinity } = core.settings.retention ?? {};
  if (row.count === 0 || (age !== undefined && row.time + milliseconds(age) <= now)) return row.last;
  let events = core.log.events - count;
  let size = core.log.bytes - bytes;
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
function trim(core: TopicCore, now: number): number | undefined {
  const { log } = core;
  const { retention } = core.settings;
  if (!retention) return undefined;
  let rows = 0;
  let bytes = 0;
  for (const row of log.rows(log.floor)) {
    const upTo = excessIn(core, row, now);
    if (upTo === undefined) {
      return retention.age === undefined
        ? undefined
        : Math.max(row.time + milliseconds(retention.age), now + UPKEEP_DELAY_MS);
    }
    if (core.isJson && row.count > 0) removeFrom(core, row, ({ position }) => position <= upTo);
    else log.shrink(row, undefined);
    log.raiseFloor(upTo);
    bytes += row.body.length;
    if (upTo < row.last || ++rows >= STEP_ROWS || bytes >= SCAN_BYTES) return now;
  }
  return undefined;
}

export const retention: Capability = {
  part(core) {
    const schedule = (): void => {
      const { log, timers } = core;
      const { age, count = Infinity, bytes = Infinity } = core.settings.retention ?? {};
      if (log.events > count || log.bytes > bytes) timers.set("retention", Date.now() + UPKEEP_DELAY_MS);
      else if (age !== undefined && log.events > 0) timers.set("retention", log.oldestTime() + milliseconds(age));
    };
    return {
      timers: { retention: (now) => core.transaction(() => trim(core, now)) },
      configured: schedule,
      committed: schedule,
    };
  },
};
