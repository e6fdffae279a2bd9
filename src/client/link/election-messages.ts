// What tabs post to each other in an election. Tabs of all releases meet, so the numbers never change.

/** Is the leader alive? */
export const ASK = 0;
export const ALIVE = 1;
/** The same question from a tab that is visible, to which a throttled leader gives way. */
export const ASK_FROM_VISIBLE = 2;
