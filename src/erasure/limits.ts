/** Tries of each request of `erase`. They outlast a restart of the topic's object. */
export const ERASE_ATTEMPTS = 8;
/** Events that one request asks about. With the longest attributes they still fit in a body. */
export const MAX_ASKED_EVENTS = 200;
