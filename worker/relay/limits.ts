/** The default for the setting `socketsPerObject`. */
export const SOCKETS_PER_OBJECT = 2000;
/** One commit calls each relay, and an invocation may make 1,000 calls on the free plan. */
export const MAX_RELAYS = 500;
/** Pages that wait for a slow relay. Past it the relay gets the tail, and its readers page. */
export const MAX_FEED_CHARS = 4_194_304;
/** Frames of presence that wait for a slow relay. Past it the oldest go, and its watchers list the members. */
export const MAX_FEED_FRAMES = 8;
export const FEED_TIMEOUT_MS = 10_000;
/** How soon a relay that missed a page is told the tail, even if the topic has crashed meanwhile. */
export const RECHECK_MS = 2000;
/** How old the topic's knowledge of its relays' members and repliers may be when it is asked about them. */
export const CENSUS_MS = 5000;
