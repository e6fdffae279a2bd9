/** How long one call of a presence hook may take, and how it is tried again. */
export const HOOK_TIMEOUT_MS = 10_000;
export const HOOK_RETRY = { attempts: 3, delay: 500 };
/** While a topic with presence hooks has members, it looks this often for those who have gone without a word. */
export const CHECK_MEMBERS_MS = 30_000;
/** Past this many members who wait for their hooks, one who joins and leaves before its turn is skipped. */
export const MAX_WAITING_MEMBERS = 1000;
