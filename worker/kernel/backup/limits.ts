/** Backups that one topic is being read for at once. One more ends the oldest. */
export const MAX_OPEN_BACKUPS = 4;
/** A backup of which no page is read for this long is ended. */
export const BACKUP_IDLE_MS = 3_600_000;
/** The longest that a partition holds its calls back while the others get ready for a backup. */
export const MAX_PAUSE_MS = 2000;
/** The size of a page of rows: on average, and at most before its last row. */
export const MEAN_PAGE_BYTES = 524_288;
export const MAX_PAGE_BYTES = 2_097_152;
/** What a row counts for beyond its values. */
export const ROW_BYTES = 128;
/** A full database ends a backup for which it keeps more than this of changed rows. */
export const MAX_KEPT_WHEN_FULL_BYTES = 1_048_576;
/** How far past the limit a restored database may be: one that was full had gone past it by a commit. */
export const RESTORE_SLACK_BYTES = 8_388_608;
