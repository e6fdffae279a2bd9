/** Events that a recorder keeps, unless its `limit` says otherwise. */
export const RECORDED_EVENTS = 100_000;
/** How long `waitFor` waits, unless its `timeout` says otherwise. */
export const WAIT_MS = 10_000;
