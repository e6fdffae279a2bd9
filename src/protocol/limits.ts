// Every fixed bound of the product. `docs/limits.md` has the same list, with the outcome at each bound.
// They are separate constants so that a page's bundle holds only the ones that it uses.

// Events and requests

export const MAX_EVENT_BYTES = 524_288;
export const MAX_DEPTH = 128;
export const MAX_TOPIC_BYTES = 256;
/** `id`, `source`, `type`, `subject` and `partitionkey`. */
export const MAX_ATTRIBUTE_CHARS = 1024;
/** Names of groups, producers and the like. */
export const MAX_NAME_CHARS = 128;
export const MAX_BODY_BYTES = 4_194_304;
export const MAX_REQUEST_EVENTS = 10_000;
export const MAX_TOKEN_CHARS = 8192;

// Sockets

export const MAX_FRAME_BYTES = 1_048_576;
export const MAX_FRAME_EVENTS = 1000;
/** Publish frames that a client may have unanswered for one topic. */
export const MAX_FRAMES_IN_FLIGHT = 8;
/** What a socket may have been sent, and not confirmed, before pages are withheld. */
export const SOCKET_WINDOW_CHARS = 2_097_152;
export const MAX_SOCKETS = 30_000;

// The log

/** Events are packed into a row until it is this long. */
export const ROW_CHARS = 131_072;
/** A read stops after the row that takes it past this size. */
export const PAGE_BYTES = 1_048_576;
export const MAX_PAGE_EVENTS = 10_000;
export const MAX_READ_TYPES = 100;
/** What one filtered read looks through before it answers with what it has. */
export const SCAN_BYTES = 8_388_608;
/** Appends that wait for the next commit. */
export const MAX_QUEUED_CHARS = 16_777_216;
/** The default for `TIDELOG_MAX_BYTES`: 95% of the 10 GB that an object may hold. */
export const MAX_DATABASE_BYTES = 9_500_000_000;
export const MAX_FORK_BYTES = 268_435_456;
export const MAX_FORKS = 1000;
/** How long a topic remembers a producer that has gone quiet. */
export const PRODUCER_MEMORY_MS = 7_776_000_000;
/** Events that one background step (compaction, building an index) takes on. */
export const STEP_EVENTS = 2000;
/** Rows that one background step rewrites or deletes. */
export const STEP_ROWS = 256;
/** Token subjects whose rate a topic follows at once. */
export const MAX_LIMITED_SUBJECTS = 10_000;
export const LONG_POLL_MS = 15_000;
export const SSE_LIFE_MS = 60_000;
export const MAX_PARTITIONS = 32;
export const MAX_SEARCH_FIELDS = 16;
