// The seam between the core and what is built on it. A capability brings routes, which run in the Worker,
// and a part, which runs in the topic's object. The routes reach the part through named calls.

import type { TopicSettings } from "../src/protocol/settings.ts";
import type { Right } from "../src/protocol/token.ts";
import type { Caller } from "./auth/caller.ts";
import type { Message } from "./log/message.ts";
import type { Entry, Row } from "./log/row.ts";
import type { TidelogEnv } from "./options.ts";
import type { Peer } from "./socket/peer.ts";
import type { TopicCore } from "./topic/core.ts";
import type { TopicRef } from "./topic/ref.ts";
import type { TableSet } from "./topic/tables.ts";

export interface Capability {
  routes?: Route[];
  /** The calls that clients may make as frames, each with the right that it needs. Their input is untrusted. */
  frames?: Record<string, Right>;
  /** Every set of tables that the part may open. */
  tables?: TableSet[];
  /** Runs at each wake of the object, and again after a delete. It must not write: the topic may not exist. */
  part?(core: TopicCore): Part;
}

export type Route = TopicRoute | PlainRoute;

interface RouteBase {
  method: "GET" | "HEAD" | "POST" | "PUT" | "DELETE";
  /** In Hono's syntax. */
  path: string;
}

/** A route whose path has `:topic`. It is reached only with `right` on that topic. */
export interface TopicRoute extends RouteBase {
  right: Right;
  handle(request: RouteRequest & { topic: TopicRef }): Promise<Response>;
}

/** A route that is open to all, is for an admin of `**`, or checks rights frame by frame. */
export interface PlainRoute extends RouteBase {
  right: "none" | "admin of all" | "by frame";
  handle(request: RouteRequest): Promise<Response> | Response;
}

export interface RouteRequest {
  request: Request;
  url: URL;
  params: Record<string, string>;
  env: TidelogEnv;
  waitUntil(work: Promise<unknown>): void;
  /** A topic on behalf of this request's caller, who must have `right` on it; with no `right`, any. */
  open(topic: string, right?: Right): Promise<TopicRef>;
}

export interface CallContext {
  caller: Caller;
  /** The events that came with the call, one JSON text each. */
  lines: string[];
  /** The socket that it came by, if it came by one of this object's. A relay's sockets, and a partition's, never do. */
  peer?: Peer;
}

/** Input and result cross RPC, so they are plain data; a frame's are JSON. Throw a `TidelogError` to refuse. */
export type Call = (input: never, context: CallContext) => unknown;

/** Short work that is due. Returns when it is next due, if ever. One that throws is run again later. */
export type Timer = (now: number) => number | undefined | Promise<number | undefined>;

/** What the topic counts for its metrics. `label` is from a bounded set, such as the error codes. */
export type Count = (name: string, amount: number, label?: string) => void;

export interface Part {
  calls?: Record<string, Call>;
  timers?: Record<string, Timer>;

  // The append path, in order. All but `committed` run in the commit's transaction.

  /** Throws to refuse these messages, which are stored all or not at all. Duplicates are already left out. */
  admit?(messages: Message[], caller: Caller): void;
  /** Takes an event that has `deliverat` in place of the log. Returns false to have it appended now. */
  defer?(message: Message, caller: Caller): boolean;
  /** The message has its position. Write index rows here; keep nothing in memory, as the commit may still fail. */
  placed?(message: Message, position: number): void;
  /** These rows are in the log. */
  committed?(rows: Row[]): void;

  /** Retention or compaction is taking these from the log, in this transaction. */
  removing?(entries: Entry[]): void;
  /** Up to `limit` positions of a key's events past `after`, or `undefined` if there is no index that can tell. */
  positionsOf?(key: string, after: number, limit: number): number[] | undefined;

  /** Throws to refuse a change of settings. */
  checkSettings?(next: TopicSettings): void;
  /** The topic exists and its settings may have changed: on creation, on `PUT` and at each wake. Keep it cheap. */
  configured?(): void;
  /** The topic is about to be deleted, with all its tables and timers. */
  deleting?(): void | Promise<void>;
  /** A socket has closed. */
  left?(peer: Peer): void;
  counted?: Count;
}
