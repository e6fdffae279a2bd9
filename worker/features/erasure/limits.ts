/** Erasures that one log has waiting. One more is refused until some are complete. */
export const MAX_WAITING_ERASURES = 1000;
/** Complete erasures that can still be asked about. */
export const KEPT_ERASURES = 1000;
/** Rows of the log that one step looks through. */
export const STEP_SCAN_ROWS = 8192;
