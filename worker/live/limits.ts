/** Members and repliers of one topic. */
export const MAX_SHARED_CLAIMS = 10_000;
/** What one socket's claims may take of its 16 kB attachment. */
export const MAX_CLAIM_BYTES = 12_000;
/** A change of presence that is longer than this is not sent: watchers list the members instead. */
export const MAX_CHANGE_CHARS = 262_144;
/** Changes of presence are gathered for this long, and for a millisecond more for each socket, up to the most. */
export const PRESENCE_BATCH_MS = { least: 20, most: 1000 };
/** Requests of one topic that wait for an answer, and the text of them all. */
export const MAX_WAITING_REQUESTS = 1000;
export const MAX_WAITING_CHARS = 8_388_608;
