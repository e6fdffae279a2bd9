/** One list, a topic's or the global one, is one row. */
export const MAX_REVOCATIONS = 10_000;
export const MAX_LIST_BYTES = 1_048_576;
/** How soon relays that could not be told of a revocation are tried again. */
export const RELAY_RETRY_MS = 2000;
