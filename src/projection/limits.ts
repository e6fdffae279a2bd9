/** How long one `apply` or `reset` may keep its transaction open. Past it the transaction is undone, with an error. */
export const MAX_APPLY_MS = 10_000;
/** How long a state from the topic waits for the answers to events that are laid over it. */
export const MAX_ANSWER_WAIT_MS = 2000;
