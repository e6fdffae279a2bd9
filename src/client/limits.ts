/** The default for `outbox.limit`: pending and refused events together. Past it, publishing fails with `buffer_full`. */
export const MAX_OUTBOX_EVENTS = 100_000;
/** The text of all pending events. Past it, publishing fails with `buffer_full`. */
export const MAX_OUTBOX_CHARS = 67_108_864;
/** Events are packed into an outbox row, or a publish frame, up to this length. A longer event travels alone. */
export const BATCH_CHARS = 131_072;
/** With this many of a topic's events unanswered, only full frames follow. The rest wait for an answer, and share one. */
export const EAGER_EVENTS = 100;
/** With this many events set aside, one whose `publish` call was told of the refusal is no longer kept as well. */
export const MAX_REPORTED_REFUSALS = 1000;
/** Live pages that wait for a slow reader. Past it they are dropped, and the reader catches up by paged reads. */
export const MAX_LIVE_CHARS = 2_097_152;
/** Parked events of one subscription. At the bound it stops, with `buffer_full`, at the next event that fails. */
export const MAX_DEAD_LETTERS = 1000;
/** The local copy of one topic's log. At the bound it stops growing, and the rest is fetched. */
export const MAX_CACHE_CHARS = 16_777_216;
/** Sockets that are kept open in case of another request. Past it, the one that has been idle longest is closed. */
export const MAX_IDLE_SOCKETS = 16;
/** Multiplexed sockets in a row that may be lost early. After them each topic opens a socket of its own. */
export const MAX_EARLY_LOSSES = 3;
/** The loss of a multiplexed socket that has lasted this long is not an early one. */
export const SETTLED_AFTER_MS = 60_000;
/** How long the `token` function or URL may take. Past it the attempt fails with `unavailable`, and is repeated. */
export const TOKEN_TIMEOUT_MS = 30_000;
/** How often a tab asks whether the leader is alive. After two questions with no answer it takes over. */
export const LEADER_CHECK_MS = 1000;
/** A hidden leader whose timers are this late gives way to a visible tab. */
export const THROTTLED_AFTER_MS = 5000;
/** How long a tab leaves another tab's new events to that tab, before it helps to send them. */
export const ADOPT_AFTER_MS = 1000;
/** Tries at a transaction whose connection the browser keeps closing. After them it fails with `store_failed`. */
export const STORE_ATTEMPTS = 8;
/** How long the store may leave a call unanswered. Past it the client says `degraded`, and does without the store. */
export const STORE_SILENCE_SECONDS = 5;
/** When the device's clock has jumped by this much, the server is asked for the time again before a delay is sent. */
export const CLOCK_STEP_MS = 100;
/** Frames shrink while sends fail. Only a refusal for their size takes them below this length. */
export const MIN_BATCH_CHARS = 4096;
/** Failed sends after which a long event goes over HTTP, in case a proxy limits frames. */
export const LONG_EVENT_TRIES = 3;
/** Events in the first page of a read backward that has no limit. Each later page doubles what has been read. */
export const FIRST_BACK_EVENTS = 100;
