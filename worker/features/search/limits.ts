export const MAX_QUERY_CHARS = 1024;
/** Different words in one query. */
export const MAX_QUERY_WORDS = 64;
/** The values of all of a query's filters together. */
export const MAX_FILTER_VALUES = 64;
/** A longer value is searched as text, but cannot be filtered on. */
export const MAX_FILTER_CHARS = 256;
export const MAX_SKIP = 100_000;
export const DEFAULT_HITS = 20;
/** Words are matched, and texts sorted, by this much of their start. */
export const SIGNIFICANT_CHARS = 64;
/** One event's terms. At three bytes a character this stays under the 2 MB that SQLite takes as one value. */
export const MAX_TERMS_CHARS = 600_000;
/** The text that one step of building the index takes on. */
export const STEP_CHARS = 1_048_576;
