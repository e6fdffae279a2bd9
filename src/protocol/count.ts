// Counting events, as `docs/timeline.md` describes it.

import type { Offset } from "./offset.ts";

export interface CountQuery {
  /** Absent for all that are kept. */
  after?: Offset;
  /** The `next` of an earlier answer: only what follows it is counted. */
  from?: Offset;
  types?: string[];
  key?: string;
  /** Stop at this many. */
  max?: number;
}

export interface Count {
  count: number;
  /** The `from` of the next call. */
  next: Offset;
  /** It has counted to the end of the topic, or to `max`. */
  upToDate: boolean;
  /** Counts may be added up while this stays the same. It changes when events past `after` may have left the log. */
  edition: string;
}
