export const MAX_TYPES = 1000;
export const MAX_VERSIONS = 100;
export const MAX_SCHEMA_BYTES = 65_536;
/** The text of the schemas that a topic holds ready in memory. */
export const MAX_CACHED_CHARS = 1_048_576;
/** A larger event is refused with its first fault rather than with all. */
export const MAX_EXPLAINED_CHARS = 32_768;
/** Pairs of subschemas that one compatibility check compares. */
export const MAX_COMPARISONS = 20_000;
/** A path or a message in a fault is cut to this. */
export const MAX_FAULT_CHARS = 200;
