/** One page of a restore: a full page of rows and one more of the largest, with room for escapes. */
export const MAX_PAGE_BODY_BYTES = 16_777_216;
/** A partitioned topic tells the partitions that are yet to be read this often that a backup goes on. */
export const RENEW_PARTS_MS = 600_000;
/** How many backups of a topic R2 may be asked to keep. Each is read when one is deleted. */
export const MAX_KEPT = 400;
/** The pages that one alarm stores. The topic's other timers wait for it. */
export const STEP_PAGES = 4;
/** How often a backup to R2 is begun, if the topic keeps letting its moment go. */
export const STORE_ATTEMPTS = 3;
/** A cron trigger starts the backups of this many topics at a time, with this pause between. */
export const ROUND_TOPICS = 100;
export const ROUND_PAUSE_MS = 1000;
/** How far back Cloudflare can rewind an object. */
export const MAX_REWIND_MS = 2_592_000_000;
