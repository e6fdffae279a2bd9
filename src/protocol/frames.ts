// The socket protocol, as `docs/socket.md` describes it. A frame is one line of JSON, which in a request
// that carries events is followed by one line for each.

import type { CloudEvent } from "./envelope.ts";
import type { ErasureNews } from "./erasure.ts";
import type { Problem } from "./errors.ts";
import type { Offset } from "./offset.ts";

export const SUBPROTOCOL = "tidelog.v1";
/** A second subprotocol carries the token, in base64url, because a browser can set no header on a socket. */
export const TOKEN_SUBPROTOCOL = "bearer.";
/** The heartbeat is not JSON: the platform answers it without waking the topic. */
export const PING = "ping";
export const PONG = "pong";
/** The close code that follows an `error` frame. */
export const CLOSE_REFUSED = 4400;

/** A stretch of one log. It holds every message in it that passed the reader's filter and is still kept. */
export interface Page<Message = unknown> {
  /** The slot just before the stretch. */
  after: Offset;
  /** The slot at its end. */
  next: Offset;
  /** Events, and any other JSON messages, as stored. */
  events: Message[];
  /** The position of each, unless they follow `after` one by one. */
  positions?: number[];
  /** On the live tail: its last commit goes on in the next page. */
  more?: true;
  /** Which log, and of how many, on a partitioned topic. */
  partition?: number;
  partitions?: number;
}

/** On a read that is not up to date: its `next`, so that a client can ask for more while the body arrives. */
export const NEXT_HEADER = "stream-next-offset";

/** On each answer: the server's time, in milliseconds since 1970. */
export const TIME_HEADER = "tidelog-time";
/** On a request: the subject, URI-encoded, that the token must have. A refusal names the token's own as `subject`. */
export const SUBJECT_HEADER = "tidelog-subject";

/** The answer to `GET …/events?format=pages`. */
export interface Pages extends ErasureNews {
  pages: Page[];
  /** The `after` of the next read. */
  next: Offset;
  /** The end of the topic when it was read. */
  tail: Offset;
  upToDate: boolean;
  /** Set once a closed topic has been read to its end. */
  closed?: true;
}

/** The answer to `GET …/events?before=…`. */
export interface BackPage {
  /** Newest first. */
  events: (CloudEvent & { offset: Offset })[];
  /** How many it found, also if it was asked to leave them out. */
  count: number;
  /** The `before` of the next read. */
  next: Offset;
  /** The place just before the oldest of them, from which a read forward gives them again. */
  after: Offset;
  /** The end of the topic when it was read. */
  tail: Offset;
  /** Nothing earlier is kept. */
  upToDate: boolean;
}

/** Any frame from a client. One with a `ref` gets a reply. */
export interface RequestFrame {
  op: string;
  ref?: number | string;
  [member: string]: unknown;
}

export interface PublishFrame extends RequestFrame {
  op: "publish";
  producer: string;
  /** The sequence number of the first event, from 1; the rest follow one by one. */
  seq: number;
  /** Refuse this frame unless the topic has seen this number: the last of a frame that is still unanswered. */
  after?: number;
  /** The producer's events up to this number have left the outbox, so the topic may forget their offsets. */
  settled?: number;
  /** For an import, by an admin: lines are stored as they are, `authid` and non-events included. */
  verbatim?: boolean;
}

/** What became of `count` events in a row. With neither `offset` nor `error`, they are scheduled. */
export interface Outcome {
  count: number;
  /** The first one's offset; the rest follow one by one. */
  offset?: Offset;
  /** They were there already. */
  duplicate?: true;
  /** They were refused: for good, or, if it is retryable, until they are sent again. */
  error?: Problem;
}

/** The results of the core requests, by `op`. */
export interface Results {
  publish: { outcomes: Outcome[] };
  listen: { tail: Offset; closed?: true };
  auth: TokenFacts;
}

/** What a socket is told about its token. The first release sent neither `now` nor `subject`. */
export interface TokenFacts {
  expiresIn?: number;
  /** The server's time, in milliseconds since 1970. */
  now?: number;
  subject?: string;
}

export type ServerFrame =
  | ({ op: "ready" } & TokenFacts)
  | { op: "reply"; ref: number | string; result?: unknown; error?: Problem }
  | { op: "error"; error: Problem }
  | ({ op: "page" } & Page)
  | { op: "tail"; tail: Offset; closed?: true }
  | { op: "probe"; nonce: string };
