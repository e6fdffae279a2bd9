/** How long one `apply` or `reset` may keep its transaction open. Past it the transaction is undone, with an error. */
export const MAX_APPLY_MS = 10_000;
