/** One JSON value in a file, white space included. It bounds the memory that an unclosed brace can take. */
export const MAX_RECORD_CHARS = 4_194_304;
export const READ_BYTES = 524_288;
/** Tries of a request while the server has never answered, so that a wrong address fails quickly. */
export const FIRST_ATTEMPTS = 3;
/** Tries once it has: about a minute's worth. */
export const LATER_ATTEMPTS = 12;
/** Refusals that are printed one by one. */
export const MAX_SHOWN_REFUSALS = 20;
/** A clock this near to the `Date` header of the server's answer is taken to be right. */
export const CLOCKS_AGREE_MS = 2000;
/** One line of a backup file. It bounds the memory that a file with no line breaks can take. */
export const MAX_BACKUP_LINE_BYTES = 33_554_432;
