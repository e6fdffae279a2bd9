export const MAX_GROUPS = 1000;
/** Deliveries in one pull, acks in one request, and dead letters or records in one page or step. */
export const MAX_BATCH = 1000;
/** Events that a group reads ahead of its acks. Those that come back from waiting may take it to twice this. */
export const WINDOW_EVENTS = 4096;
/** Events that one pull looks through before it answers with what it has. */
export const SCAN_EVENTS = 20_000;
/** Pulls that a topic holds at once. One more is answered at once, and told when to come back. */
export const MAX_HELD_PULLS = 1000;
export const MAX_TYPE_PATTERNS = 100;
export const MIN_LEASE_MS = 100;
export const MAX_LEASE_MS = 43_200_000;
export const MAX_RETRY_DELAY_MS = 31_536_000_000;
/** The most frequent errors that a count lists. */
export const MAX_ERROR_COUNTS = 100;
/** Delivery records in one topic. Past it the oldest go. */
export const MAX_RECORDS = 1_000_000;
/** Records that one request prunes. */
export const PRUNE_RECORDS = 10_000;
