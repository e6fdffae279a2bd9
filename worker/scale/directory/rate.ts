const SLICE_MS = 5000;
const WINDOW_MS = 60_000;

/** Events by the time at which their slice of the last minute began, oldest first. */
export type Recent = [start: number, events: number][];

function lastMinute(recent: Recent, now: number): Recent {
  return recent.filter(([start]) => start > now - WINDOW_MS);
}

export function withEvents(recent: Recent, events: number, now: number): Recent {
  const kept = lastMinute(recent, now);
  const last = kept.at(-1);
  if (events === 0) return kept;
  return last && now < last[0] + SLICE_MS ? kept.with(-1, [last[0], last[1] + events]) : [...kept, [now, events]];
}

/** Events a second. It falls to zero without a report, so a quiet topic has nothing to say. */
export function rateOf(recent: Recent, now: number): number {
  return lastMinute(recent, now).reduce((sum, [, events]) => sum + events, 0) / (WINDOW_MS / 1000);
}
