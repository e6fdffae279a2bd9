import type { Offset } from "./offset.ts";

/** Before a field's path in a query's parameters, which keeps fields apart from `type`, `key` and the rest. */
export const FIELD_PREFIX = "data.";

/** The orders that need no field. */
export const SEARCH_ORDERS = ["relevance", "newest", "oldest"] as const;
export type SearchOrder = (typeof SEARCH_ORDERS)[number];

export const MAX_SEARCH_HITS = 200;

/** One page of a search. */
export interface SearchPage<Hit> {
  /** How many events match, on all pages. */
  total: number;
  hits: Hit[];
  /** The end of what was searched. Give it again for later pages, so that new events do not shift them. */
  until: Offset;
  /** Earlier events are still being indexed, so some that match may be missing. */
  indexing: boolean;
}
