// Time passes a minute at once, and all that falls due does so well inside a minute. So the state after each is the
// same however soon upkeep follows its cause.

export const START_TIME = Date.parse("2030-01-01T00:00:00Z");
export const MINUTE = 60_000;
export const RETRY_DELAY = 0.5 * MINUTE;
export const SCHEDULE_DELAYS = [0.5 * MINUTE, 1.5 * MINUTE];
/** Longer than any event is scheduled for. */
export const ID_WINDOW = 2.5 * MINUTE;
export const RETENTION_AGE = 2.75 * MINUTE;
