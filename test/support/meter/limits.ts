/** A call of this depth fails. Production's fail past 16, which leaves half to the app's own code. */
export const FAILING_DEPTH = 8;
/** Calls to objects for one request, on the free plan. */
export const MAX_SUBREQUESTS = 1000;
/** Of an isolate's 128 MB, what its objects may keep between requests. */
export const MAX_HEAP_MB = 32;
