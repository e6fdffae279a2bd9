export const DEFAULTS = { concurrency: 4, timeout: "20s", retryFor: "3d" } as const;
/** It is `retryFor` that ends the attempts. */
export const DEFAULT_RETRY = { attempts: Infinity, delay: "5s", maxDelay: "4h" } as const;
/** A longer `Retry-After` counts as this, so that one wrong answer cannot stop a webhook for good. */
export const MAX_RETRY_AFTER_MS = 86_400_000;
export const MIN_SECRET_BYTES = 24;
/** The free plan allows an invocation 1,000 calls to objects, but only 50 to the Internet. */
export const CALLS_PER_FETCH = 20;
