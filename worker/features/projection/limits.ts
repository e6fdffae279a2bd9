/** A state that is larger than this when it is measured takes only events that make it smaller. */
export const MAX_STATE_BYTES = 10_000_000;
/** A state is measured before its events could have taken it past this size. */
export const MEASURE_BY_BYTES = 12_000_000;
/** A build, which can refuse no event, gives up when the state weighs more than this between two steps. */
export const MAX_BUILT_BYTES = 2 * MAX_STATE_BYTES;
/** What one step folds. It is more than can follow a stored state, so a topic that wakes needs only one. */
export const FOLD_STEP_BYTES = 16_000_000;
/** A state is stored after at least this many events for each row that storing it writes. */
export const EVENTS_PER_ROW = 40;
/** One row of a stored state. SQLite in an object takes 2 MB. */
export const PART_BYTES = 1_500_000;
/** What a topic reads again in one second, to undo refused events or to measure a state that is too large. */
export const RELOAD_BYTES_PER_SECOND = 32_000_000;
/** The same two bounds for the items that `surveyState` counts. Small objects take far more memory than their text. */
export const MAX_STATE_ITEMS = 500_000;
export const COUNT_BY_ITEMS = 700_000;
/** The least that an item takes in an event, as `{},` does. */
export const MIN_ITEM_BYTES = 3;
