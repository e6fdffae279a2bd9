/** Event types for which a target remembers who listens. Past it the memory starts again; no event is affected. */
export const MAX_CACHED_TYPES = 4096;
