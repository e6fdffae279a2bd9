// What a soak run saw. An event is known by its number `n`, which no other has.

export const KEPT = "soak/kept";
export const TRIMMED = "soak/trimmed";
export const OUTBOX_LIMIT = 3000;

const TEXTS = ["plain", "naïve café", "日本語", "🌊\u2028", 'a "quote" and a \\', "two\nlines,\n", "<b>&amp;</b>"];

export const dataOf = (n) => ({ n, text: TEXTS[n % TEXTS.length] });
export const keyOf = (n) => `key-${n % 211}`;
/** The group's handler always fails on these. */
export const isPoison = (n) => n % 1009 === 0;

/** Depends on every event and on their order. */
export const FOLD = {
  initial: { count: 0, hash: 0 },
  step: ({ count, hash }, n) => ({ count: count + 1, hash: (Math.imul(hash, 31) + n) | 0 }),
};

export function newHistory() {
  return {
    /**
     * By number: `{ topic, page, due?, outcome, position? }`. The outcome is `"acked"`, `"enqueued"`, `"refused"`, or
     * `"unknown"` if its page was closed first.
     */
    sent: [],
    /** The numbers in the topic that keeps all, in order, as read at the end. */
    log: [],
    /** The position at which each topic ended. */
    tails: {},
    /** `{ name, topic, runs }`, with a run for each page load: `[position, n]` for an event, `[position]` for a gap. */
    subscriptions: [],
    /** For each projection, every state that it showed. */
    projections: [],
    /** Numbers, in the order in which a member first finished with each; and the group's dead letters. */
    handled: [],
    deadLetters: [],
    /** Scheduled events that someone saw before they were due. */
    early: [],
    /** Events whose data came back changed. */
    changed: [],
    fullestOutbox: 0,
    /** The status of each request that had no token, or an expired one. */
    uninvited: [],
    /** Errors that no fault explains, and stalls. */
    surprises: [],
  };
}
