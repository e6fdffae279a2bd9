/** Writes of one `Collections` that may wait for their turn. */
export const MAX_PENDING_WRITES = 10_000;
/** The latest transaction ids that `waitForTransaction` can still find. */
export const MAX_REMEMBERED_TRANSACTIONS = 256;
