/** Events that may wait their turn at one rate limit or full buffer. One more is refused with a coded error. */
export const MAX_WAITING_EVENTS = 10_000;
/** The default for how many ids `deduplicate` remembers. Past it the oldest is forgotten. */
export const DEFAULT_REMEMBERED_IDS = 10_000;
