/** Events in one page of a key's history. */
export const MAX_HISTORY_EVENTS = 1000;
/** Snapshots with different names that one key keeps for one owner. The one that is furthest behind makes room. */
export const MAX_SNAPSHOTS_PER_KEY = 8;
