// What the Durable Streams routes and the topic say to each other.

import type { Offset } from "../../../src/protocol/offset.ts";

export const STREAM_PATH = "/v1/stream/";
export const STREAM_ROUTE = `${STREAM_PATH}:topic{.+}` as const;
export const ON_ONE_LOG = { needsOneOrder: "Durable Streams" };

/** A body: JSON messages travel as the call's lines, and anything else as `bytes`. */
export interface Content {
  contentType?: string;
  bytes?: Uint8Array;
  close: boolean;
}

/** A body of bytes counts as one event. */
export const eventsIn = ({ bytes }: Content): number | undefined => bytes && 1;

export interface ForkRequest {
  source: string;
  offset?: Offset;
  subOffset: number;
  /** False if the caller is no admin of the source, and so must not keep its name taken. */
  holds?: boolean;
}

export interface CreateInput extends Content {
  ttl?: number;
  expiresAt?: string;
  fork?: ForkRequest;
}

export interface StreamProducer {
  id: string;
  epoch: number;
  seq: number;
}

export interface WriteInput extends Content {
  /** The `Stream-Seq` header. */
  seq?: string;
  producer?: StreamProducer;
}

export interface Written {
  tail: Offset;
  closed: boolean;
  duplicate?: boolean;
  /** The producer's state after this request. */
  producer?: { epoch: number; seq: number };
}

export interface Description {
  contentType: string;
  tail: Offset;
  closed: boolean;
  ttl?: number;
  expiresAt?: string;
}

export interface ReadInput {
  after?: Offset;
  /** If one page is not all, also say where a whole response would end. */
  whole?: boolean;
  /** For the later pages of such a response: the position at which it ends. */
  upTo?: number;
}

/** Where a response ends. */
export interface Ending {
  next: Offset;
  upToDate: boolean;
  closed: boolean;
  etag: string;
}

export interface Chunk extends Ending {
  contentType: string;
  isJson: boolean;
  /** For JSON, the messages without the brackets around them. */
  body: Uint8Array;
  whole?: Ending;
}
