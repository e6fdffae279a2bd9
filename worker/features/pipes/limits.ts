export const MAX_OPEN_STREAMS = 1000;
/** The subject and attributes of a stream, which each of its events repeats. */
export const MAX_HEADER_BYTES = 16_384;
/** A longer piece is only announced to sockets, and those who follow its stream fetch it. */
export const MAX_PUSHED_CHARS = 16_384;
/** Streams that one pass of the timer ends. */
export const PASS_STREAMS = 16;
