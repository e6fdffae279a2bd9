/** Types without a listener of their own whose route a target remembers. Past it all are forgotten and rebuilt. */
export const MAX_CACHED_TYPES = 4096;
