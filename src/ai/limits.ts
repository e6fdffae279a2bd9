/** The events that a page opens a chat with. A question and its answer are three. */
export const DEFAULT_LAST = 300;
