// Erasure, as `docs/erasure.md` describes it.

import type { Offset } from "./offset.ts";

/** Which events to erase: one, all of a key with its rows in collections, or all that one token subject published. */
export type ErasureTarget =
  | {
      offset: Offset;
      /** The event's `id`. On a partitioned topic, an offset that a reader was given needs it. */
      eventId?: string;
      key?: never;
      authid?: never;
    }
  | {
      key: string;
      /** Takes only the row with this key in the collection that has this `type`. */
      collection?: string;
      offset?: never;
      authid?: never;
    }
  | { authid: string; offset?: never; key?: never };

/** How far an erasure has come. */
export interface ErasureStatus {
  id: string;
  /** The events that it has taken from the log. */
  erased: number;
  /** Whether the server has no copy left. */
  complete: boolean;
}

/** What a read says of erasures, and so do the details of a `gap`. */
export type ErasureNews = {
  /** The events whose erasure was recorded in the stretch that was read, or that the gap passes over. */
  erased?: Offset[];
  /** Events that the log had lost may have been erased since the read's start. `POST …/erased` tells which. */
  erasedMore?: true;
  /** Where the topic's latest erasure is recorded. What was built from reads that gave another may hold erased events. */
  lastErasure?: Offset;
};

/** An event of which a device has a copy. `offset` has one slot. */
export interface KeptEvent {
  offset: Offset;
  key?: string;
  authid?: string;
  eventId?: string;
}
