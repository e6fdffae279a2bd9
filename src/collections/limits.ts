import { MAX_BODY_BYTES } from "../protocol/limits.ts";

/** Writes of one `Collections` that may wait for their turn. */
export const MAX_PENDING_WRITES = 10_000;
/** A larger write does not fit in a frame, so it cannot go through the outbox. */
export const MAX_OUTBOX_WRITE_BYTES = 1_000_000;
/** The text of the messages that are held back until their write is whole. It is more than one write can have. */
export const MAX_HELD_CHARS = 2 * MAX_BODY_BYTES;
/** The latest transaction ids that `waitForTransaction` can still find. */
export const MAX_REMEMBERED_TRANSACTIONS = 256;
