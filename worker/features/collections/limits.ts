/** The latest messages are never removed, so a reader that is a little behind sees each change and each `txid`. */
export const KEPT_CHANGES = 1000;
/** How long the delete of a row stays in the log. A device that was away for longer loads the rows anew. */
export const KEPT_DELETES_MS = 30 * 86_400_000;
