export const MAX_TYPES = 1000;
export const MAX_VERSIONS = 100;
/** The schemas that a type has had, which a new one is compared with. Past it the oldest is forgotten. */
export const MAX_EARLIER_SCHEMAS = 100;
export const MAX_SCHEMA_BYTES = 65_536;
/** The states of all of one schema's patterns: about one for each character, with counted repeats written out. */
export const MAX_PATTERN_STATES = 20_000;
/** About what a character of a schema takes in memory, once it is ready for use. */
export const BYTES_PER_CHAR = 10;
/** A pattern's state takes as much memory as this many characters of a schema. */
export const CHARS_PER_STATE = 10;
/** The steps that the check of one event may take: these, and more for each of its characters. */
export const CHECK_STEPS = 20_000;
export const CHECK_STEPS_PER_CHAR = 100;
/** Pairs of subschemas that one compatibility check compares. */
export const MAX_COMPARISONS = 20_000;
/** A path or a message in a fault is cut to this. */
export const MAX_FAULT_CHARS = 200;
