/** One page of a restore: a full page of rows and one more of the largest, with room for escapes. */
export const MAX_PAGE_BODY_BYTES = 16_777_216;
