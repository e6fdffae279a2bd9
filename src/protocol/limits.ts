// The bounds of the log and the wire: all that a client can run into on any topic. A test holds the table in
// `docs/limits.md` to this list. They are separate constants so that a page's bundle holds only the ones that it uses.

// Events

export const MAX_EVENT_BYTES = 524_288;
/** The most that stamping adds to an event. One that is imported has it already. */
export const STAMP_BYTES = 8192;
export const MAX_DEPTH = 128;
export const MAX_TOPIC_BYTES = 256;
/** The attributes that CloudEvents defines as text, a token's subject, and the headers that a stream stores. */
export const MAX_ATTRIBUTE_CHARS = 1024;
/** Names of groups, producers and the like. */
export const MAX_NAME_CHARS = 128;

// Requests

export const MAX_BODY_BYTES = 4_194_304;
export const MAX_REQUEST_EVENTS = 10_000;
/** The same for Durable Streams, whose producer fills 1 MiB however small its messages are. */
export const MAX_STREAM_MESSAGES = 262_144;
export const MAX_TOKEN_CHARS = 8192;
/** How far a token's `nbf` may lie ahead, as the clock of its issuer may. */
export const CLOCK_SKEW_MS = 30_000;
/** Events that wait in one object: for the next commit, or for another object's answer. */
export const MAX_QUEUED_CHARS = 16_777_216;
/** Token subjects whose rate a topic follows at once. */
export const MAX_LIMITED_SUBJECTS = 10_000;

// Reads

export const DEFAULT_PAGE_EVENTS = 1000;
export const MAX_PAGE_EVENTS = 10_000;
/** A read stops after the row that takes it past this size. */
export const PAGE_BYTES = 1_048_576;
/** The same for `format=pages`, which passes rows on undecoded and so needs less memory for each byte. */
export const RAW_PAGE_BYTES = 2_097_152;
/** The same for a read across partitions, which share it. */
export const MAX_READ_BYTES = 4_194_304;
export const MAX_READ_TYPES = 100;
/** What one filtered read, or one background step, looks through. */
export const SCAN_BYTES = 8_388_608;
/** One catch-up response of Durable Streams. Its client overflows the stack on not many more messages than this. */
export const MAX_CATCH_UP_MESSAGES = 100_000;
export const MAX_CATCH_UP_BYTES = 67_108_864;
export const CATCH_UP_MS = 600_000;
export const LONG_POLL_MS = 15_000;
/** The socket that one subject's long polls share. The platform ends a request 30 s after its reader has gone. */
export const LONG_POLL_SOCKET_MS = 28_000;
/** How long that socket waits for the next poll. */
export const LONG_POLL_LINGER_MS = 2000;
/** What the Worker keeps of the pages that a topic has pushed to one socket, beside the latest, and for how long. */
export const PUSHED_PAGE_CHARS = 524_288;
export const PUSHED_PAGE_MS = 5000;
/** From the first message that an SSE response carries. */
export const SSE_LIFE_MS = 60_000;
export const SSE_IDLE_MS = 3_600_000;
export const SSE_HEARTBEAT_MS = 25_000;
/** How long a reader has, when its response's time is up, to take what it was last sent. */
export const STALLED_READER_MS = 5000;
/** The free plan allows an invocation 1,000 calls to objects. */
export const MAX_SSE_READS = 900;

// Sockets

export const MAX_FRAME_BYTES = 1_048_576;
export const MAX_FRAME_EVENTS = 1000;
/** Publish frames that a client may have unanswered for one topic. */
export const MAX_FRAMES_IN_FLIGHT = 8;
/** What a socket may have been sent, and not confirmed, before signals and changes of presence are dropped. */
export const HINT_WINDOW_CHARS = 1_048_576;
/** The same, before pages are withheld. */
export const SOCKET_WINDOW_CHARS = 2_097_152;
/** The same, before it is closed. */
export const MAX_UNCONFIRMED_CHARS = 6_291_456;
/** Pages, and again signals, that may wait to share a frame. */
export const MAX_JOINED_CHARS = 524_288;
/** The default for the setting `socketsPerObject`. */
export const SOCKETS_PER_OBJECT = 2000;
export const MAX_SOCKETS = 30_000;
/** One commit calls each relay, and an invocation may make 1,000 calls on the free plan. */
export const MAX_RELAYS = 500;
/** Pages that wait for a slow relay. */
export const MAX_FEED_CHARS = 4_194_304;
export const FEED_TIMEOUT_MS = 10_000;

// The multiplexed socket

export const MAX_CHANNELS = 450;
/** Channels that reach a topic in a socket's life. Each is a call to an object, of which the free plan allows 1,000. */
export const MAX_CHANNELS_ADMITTED = 900;
/** The same, with those that are refused. */
export const MAX_CHANNEL_REQUESTS = 10_000;
/** What the socket may have been sent, and not confirmed, before its channels wait and take turns. */
export const MULTIPLEX_WINDOW_CHARS = 262_144;
/** What may wait so, in the Worker's memory. */
export const MAX_MULTIPLEX_CHARS = 8_388_608;

// Signals, presence and requests

export const MAX_STATE_BYTES = 1024;
/** The id that a client gives a claim or a request. */
export const MAX_CLAIM_ID_CHARS = 64;
export const MIN_CLAIM_MS = 1000;
export const MAX_CLAIM_MS = 600_000;
/** What one socket's claims may take of its 16 kB attachment. */
export const MAX_CLAIM_BYTES = 12_000;
/** Members and repliers of one topic. */
export const MAX_SHARED_CLAIMS = 10_000;
/** A change of presence that is longer than this is not sent: watchers list the members instead. */
export const MAX_CHANGE_CHARS = 262_144;
/** The longest that the server holds a request. */
export const MAX_REQUEST_MS = 20_000;
/** Requests of one topic that wait for an answer, and the text of them all. */
export const MAX_WAITING_REQUESTS = 1000;
export const MAX_WAITING_CHARS = 8_388_608;

// The log

/** Events are packed into a row until it is this long. */
export const ROW_CHARS = 131_072;
/** The default for `TIDELOG_MAX_BYTES`: 95% of the 10 GB that an object may hold. */
export const MAX_DATABASE_BYTES = 9_500_000_000;
/** The default for the setting `deduplicationWindow`. */
export const ID_MEMORY_MS = 86_400_000;
/** How long a topic remembers a producer that has gone quiet. */
export const PRODUCER_MEMORY_MS = 7_776_000_000;
/** Outcomes that are kept for a producer's unsettled events: enough for all that it may have in flight. */
export const MAX_PRODUCER_OUTCOMES = 8000;
/** Events that one background step (compaction, building an index) takes on. */
export const STEP_EVENTS = 2000;
/** Rows that one background step rewrites or deletes. */
export const STEP_ROWS = 256;
export const MAX_TTL_SECONDS = 4_294_967_296;
export const MAX_FORK_BYTES = 268_435_456;
export const MAX_FORKS = 1000;
export const MAX_PARTITIONS = 32;
export const MAX_SEARCH_FIELDS = 16;

/** How long a rule's hook may take for one event, unless the rule says otherwise. */
export const RULE_TIMEOUT_MS = 5000;
/** How long a rule may take over the events of one frame. */
export const MAX_SCREENING_MS = 20_000;
/** The claims that a rule gets, as JSON. They have to fit in a socket's attachment. */
export const MAX_RULE_CLAIMS_BYTES = 2048;
/** Topics in one `publishToMany`. */
export const MAX_PUBLISH_TOPICS = 500;
/** Erased events that one read names. The page ends at the record that reaches it. */
export const MAX_READ_ERASED = 5000;
