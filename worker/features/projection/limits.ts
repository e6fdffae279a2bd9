/** A state that is larger than this when it is measured takes only events that make it smaller. */
export const MAX_STATE_BYTES = 10_000_000;
/** A state is measured before its events could have taken it past this size. */
export const MEASURE_BY_BYTES = 12_000_000;
/** What one step folds. It is more than can follow a stored state, so a topic that wakes needs only one. */
export const FOLD_STEP_BYTES = 16_000_000;
/** A state is stored after at least this many events for each row that storing it writes. */
export const EVENTS_PER_ROW = 40;
/** One row of a stored state. SQLite in an object takes 2 MB. */
export const PART_BYTES = 1_500_000;
/** What a topic reads again in one second, to undo events that its reducer threw at. */
export const RELOAD_BYTES_PER_SECOND = 32_000_000;
