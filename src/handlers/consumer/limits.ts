/** Events that a member fetches ahead of its handlers, and their size. It fetches less when handlers are slow. */
export const MAX_AHEAD_EVENTS = 1000;
export const MAX_AHEAD_CHARS = 8_388_608;
/** What a handler may publish with one ack. It must fit in a frame. */
export const MAX_STAGED_EVENTS = 1000;
export const MAX_STAGED_BYTES = 786_432;
