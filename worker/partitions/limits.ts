/** Topics that one isolate remembers to be partitioned. For another, a call asks the topic's own object first. */
export const MAX_REMEMBERED_TOPICS = 1000;
/** A read takes no more pages from partitions once it has this much. */
export const MAX_READ_BYTES = 4_194_304;
/** Times that a read goes back to the partitions which have more, to fill its limit. */
export const MAX_READ_ROUNDS = 3;
/** Producers of one socket whose frames may follow each other unanswered. Another's go one at a time. */
export const MAX_PIPELINED_PRODUCERS = 64;
/** How soon a change of settings or a delete that was cut short is taken up again. */
export const FINISH_MS = 5000;
