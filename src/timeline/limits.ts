/** The least time between two calls for one count, however busy its topic is. */
export const RECOUNT_MS = 250;
/** Events on a timeline's first screen, and the most that it holds. */
export const DEFAULT_LAST = 50;
export const DEFAULT_MAX = 1000;
/** A timeline that has missed more events than this jumps to the end. */
export const MAX_CATCH_UP = 200;
/** The JSON of the events that a timeline holds, whatever its `max`. */
export const MAX_HELD_CHARS = 32_000_000;
/** A read ends early once it has this much, so that it pushes out only a part of what is held. */
export const MAX_READ_CHARS = MAX_HELD_CHARS / 4;
