/** Signals that have been sent and not yet taken by the server. More are dropped. */
export const MAX_UNANSWERED_SIGNALS = 1000;
/** Frames of presence that may wait for a list to arrive. Past it the oldest go, and at worst it is listed again. */
export const MAX_EARLY_FRAMES = 64;
/** The least lease of a hidden tab. Its timers may fire once a minute, and the lease has to outlast two of those. */
export const HIDDEN_CLAIM_MS = 150_000;
