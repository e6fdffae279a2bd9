/** The least time between two calls for one count, however busy its topic is. */
export const RECOUNT_MS = 250;
/** Events on a timeline's first screen, and the most that it holds. */
export const DEFAULT_LAST = 50;
export const DEFAULT_MAX = 1000;
/** A timeline that has missed more events than this jumps to the end. */
export const MAX_CATCH_UP = 200;
