/** Tries of each request of `erase`. They outlast a restart of the topic's object. */
export const ERASE_ATTEMPTS = 8;
