// The bounds of relays and bridges. `docs/bridges.md` and `docs/sql-outbox.md` give the outcome at each.

export const DEFAULT_BATCH_SIZE = 100;
export const MAX_BATCH_SIZE = 1000;
/** What a relay loads for one batch. */
export const MAX_CLAIM_BYTES = 4_194_304;
/** Sinks that a relay keeps open between batches. */
export const MAX_OPEN_SINKS = 100;
/** Rows that one statement of a clean-up deletes. */
export const PRUNE_ROWS = 1000;
export const PRUNE_EVERY_MS = 60_000;
/** A reason that is kept with a row or a dead letter is cut to this length. */
export const MAX_REASON_CHARS = 2000;
/** With the names of its indexes, this keeps within PostgreSQL's 63. */
export const MAX_TABLE_CHARS = 48;
/** How long `health()` waits for a source to tell its lag. */
export const LAG_TIMEOUT_MS = 5000;
/** The longest that a source waits on an idle broker, and so the longest that it keeps `close()` waiting. */
export const IDLE_WAIT_MS = 1000;
/** The same for a topic, where each wait is a request that is billed. */
export const TOPIC_WAIT_MS = 3000;
/** What may wait in memory for a sink, from NATS core, which cannot be asked to hold back. */
export const MAX_BUFFERED_MESSAGES = 10_000;
export const MAX_BUFFERED_BYTES = 67_108_864;
/** Lua passes on about 8,000 arguments at most. */
export const MAX_REDIS_FIELDS = 3000;
