/** How long a chunk waits for others to share its write. It leaves a write 45 ms of a quarter of a second. */
export const WINDOW_MS = 205;
/** What a writer holds before it stops reading its source. Text of this length fits in a piece however it is escaped. */
export const BACKLOG_CHARS = 40_000;
/** How often a writer with nothing to send asks whether it has been stopped. */
export const IDLE_WRITE_MS = 1000;
/** How long a writer whose signal has aborted goes on trying to tell the topic. */
export const PARTING_MS = 1000;
export const DEFAULT_TIMEOUT_MS = 30_000;
/** How long a reader waits for a stream to begin. */
export const DEFAULT_WAIT_MS = 30_000;
/** A reader that has heard nothing for this long asks, since a frame may have been dropped. */
export const SILENCE_MS = 5000;
/** Pieces that wait for a slow reader. Past it, the reader fetches what it has missed. */
export const MAX_WAITING_PIECES = 64;
