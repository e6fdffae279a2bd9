/** The least time between two calls for one count, however busy its topic is. */
export const RECOUNT_MS = 250;
