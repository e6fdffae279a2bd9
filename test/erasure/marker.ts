/** Stands for what must go. It is one word in lower case, so that a search index keeps it as it is. */
export const MARKER = "qzxmarker";
