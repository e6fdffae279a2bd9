import type { Duration } from "./duration.ts";
import type { Offset } from "./offset.ts";
import type { Rate } from "./policies.ts";

/** A topic's settings: declared by pattern in `createWorker`, or set with `PUT /v1/topics/{topic}`. */
export interface TopicSettings {
  /** Drop the oldest events past any of these bounds. By default all are kept. */
  retention?: { age?: Duration; count?: number; bytes?: number };
  /** Keep only the latest event of each key. */
  compaction?: boolean;
  /**
   * Remove old changes to collections that later ones have replaced. By default it is on for a topic whose first
   * message came from `collections`.
   */
  compactChanges?: boolean;
  /** How long an id that a publisher chose is remembered. The default is 24 hours. */
  deduplicationWindow?: Duration;
  /** Events that one token subject may publish. */
  rateLimit?: Rate;
  /** Keep a version and an index for each key. */
  keyed?: boolean;
  /** Index these paths in `data` for search. */
  search?: { fields: string[] };
  /** Refuse types that have no registered schema, and messages that are not events. */
  strict?: boolean;
  /** The subject that creates a Durable Stream may close it with the right `publish`. Declare it in `createWorker`. */
  creatorMayClose?: boolean;
  /** Spread the topic over this many logs, by key. Fixed when the topic is created. */
  partitions?: number;
  /** Sockets that one object holds before new ones go to a relay. */
  socketsPerObject?: number;
}

/** The answer to `GET /v1/topics/{topic}`. */
export interface TopicInfo {
  name: string;
  contentType: string;
  /** The settings in force: those that were set, over those that are declared. */
  settings: TopicSettings;
  /** The offset before the oldest event that is kept. */
  earliest: Offset;
  tail: Offset;
  /** Events that are kept, and their size. */
  events: number;
  bytes: number;
  /** The size of the whole database, indexes included. */
  databaseBytes: number;
  /** Those on relays included. */
  sockets: number;
  relays: number;
  closed: boolean;
  createdAt: string;
  /** What the topic holds that its events can no longer tell. A copy of them alone would then give wrong results. */
  beyondLog?: string;
}
