// The versions, history and snapshots of the keys of a keyed topic, as `docs/event-sourcing.md` describes them.

import type { CloudEvent } from "./envelope.ts";
import type { RequestFrame } from "./frames.ts";
import type { Offset } from "./offset.ts";

export const MAX_SNAPSHOT_BYTES = 1_048_576;

export type StoredEvent = CloudEvent & { offset: Offset };

/** The answer to `GET /v1/topics/{topic}/history`. */
export interface KeyHistory {
  key: string;
  /** The version that the history runs up to: the key's own, unless a version or a time was asked for. */
  version: number;
  /** The version before the first of `events`, which follow one by one, but for those that are erased. */
  after: number;
  /** If a snapshot was asked for and one helps: the state at `after`. */
  snapshot?: { state: unknown };
  events: StoredEvent[];
  /** Whether `events` reach `version`. */
  upToDate: boolean;
  /** If some of the key's events are erased: how many, and the version at which this page ends. */
  erased?: number;
  next?: number;
  /** Another number after each restore of the topic, since which a version may stand for other events. */
  edition?: number;
}

/** Appends the frame's events to one key, all or none. They are numbered as in a publish frame. */
export interface AppendFrame extends RequestFrame {
  op: "keys.append";
  key: string;
  expectedVersion: number;
  /** That of the history in which `expectedVersion` was read, or 0 if it had none. */
  edition?: number;
  producer: string;
  seq: number;
  settled?: number;
}

export interface AppendReply {
  /** The key's version after the last of the events. */
  version: number;
  offsets: Offset[];
  /** What the server filled in on each event. Absent if they were in the log already. */
  stamps?: Pick<CloudEvent, "id" | "source" | "time" | "authid">[];
}
