export const MAX_ERROR_CHARS = 1024;
/** A step's result or a saga's. Workflows keeps 1 MiB, and a saga's must also fit in its progress event. */
export const MAX_OUTPUT_BYTES = 262_144;
/** What Workflows allows. */
export const MAX_ATTEMPTS = 10_000;
/** Sagas that one background pass asks Workflows about. */
export const CHECK_ROWS = 20;
/** A saga that has ended is listed at least this long, and for as long as the event that started it is in the log. */
export const KEPT_MS = 2_592_000_000;
