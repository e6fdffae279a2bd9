/** A topic as the directory last heard of it, which for a busy topic is a few seconds ago. */
export interface TopicSummary {
  name: string;
  contentType: string;
  /** Events that are kept, and their size. */
  events: number;
  bytes: number;
  /** Events a second, over the last minute. */
  rate: number;
  sockets: number;
  /** How many groups it has, and their lag and dead letters together. */
  groups: number;
  lag: number;
  deadLetters: number;
  createdAt: string;
  /** When it last reported. */
  updatedAt: string;
}

/** The answer to `GET /v1/topics?prefix&after&limit&refresh`. */
export interface TopicList {
  /** In the order of their names. */
  topics: TopicSummary[];
  /** The `after` of the next page; absent on the last. */
  next?: string;
  /** All topics, whatever the prefix. */
  total: number;
}
