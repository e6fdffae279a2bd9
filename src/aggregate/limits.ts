/** The text of the events of one append, which travel in one frame. */
export const MAX_APPEND_BYTES = 1_000_000;
export const DEFAULT_SNAPSHOT_EVERY = 100;
/** Of writers that race, one wins each round: this many can race for a key with none giving up. */
export const DEFAULT_CONFLICT_ATTEMPTS = 50;
