// What a backward read is asked, and what it finds.

import type { Offset } from "../../../src/protocol/offset.ts";
import type { ReadQuery } from "../../kernel/index.ts";

export interface BackQuery extends Pick<ReadQuery, "types" | "key" | "bytes"> {
  before: Offset | "now";
  /** `before` is a place between events, so the event that ends there is read too. */
  isPlace?: boolean;
  limit: number;
}

export interface Found {
  offset: Offset;
  /** Of the append, by which partitions are merged. */
  time: number;
  text: string;
}

export interface Stretch {
  /** Newest first. */
  found: Found[];
  /** The place just before the stretch, from which a read forward gives it again. */
  after: Offset;
  /** The `before` of the next read. */
  next: Offset;
  tail: Offset;
  /** Nothing earlier is kept. */
  upToDate: boolean;
  /** Of one log: nothing earlier was appended after this time. */
  restTime?: number;
}
