/** The default `capacity` of a queue or a stream of events. At the bound, its `overflow` option decides. */
export const DEFAULT_BUFFER_EVENTS = 1024;
/** The default `timeout` of `request` and `gather`. After it the request fails with `timeout`. */
export const DEFAULT_REQUEST_MS = 10_000;
/** Keys that one relay merges at a time. One more sends the oldest on early; nothing is lost. */
export const MAX_MERGING_KEYS = 1024;
/** Targets and ports that an event from a port may have passed. Past it, it is refused and reported to `onError`. */
export const MAX_RELAY_HOPS = 256;
