/** Events that one pass appends. When more are due, the next pass follows at once. */
export const PASS_EVENTS = 1000;
/** The alarm is set no further ahead than this, however far off an event is. */
export const LONGEST_ALARM_MS = 2_592_000_000;
