// How clients reach an operation. A route or a frame exists only through one of these, and so only with a right.

import type { Right } from "../../src/protocol/token.ts";
import type { Caller, Given, Signature, TidelogEnv } from "../kernel/index.ts";
import type { Claims } from "./claims.ts";
import type { Connection } from "./connection.ts";

export type Method = "GET" | "HEAD" | "POST" | "PUT" | "DELETE";

export interface CallOptions {
  /** Events, one JSON text each. */
  lines?: string[];
  /** In place of the operation's own. */
  idempotent?: boolean;
}

/** A topic on behalf of one caller, wherever its objects are. */
export interface TopicRef {
  readonly name: string;
  readonly caller: Caller;
  /** It throws only `TidelogError`. */
  call<Input, Result>(
    operation: Signature<Input, Result>,
    input: NoInfer<Input>,
    options?: CallOptions,
  ): Promise<Result>;
  /** Opens a socket to the topic. The answer is a 101 response. */
  socket(): Promise<Response>;
}

export interface RouteRequest {
  request: Request;
  url: URL;
  params: Record<string, string>;
  env: TidelogEnv;
  /** Whether the request came with an execution context, without which `waitUntil` throws. */
  canOutlast: boolean;
  waitUntil(work: Promise<unknown>): void;
  /** A topic on behalf of this request's caller, who must have `right` on it; with no `right`, any. A `token` replaces the request's. */
  open(topic: string, right?: Right, token?: string): Promise<TopicRef>;
  /** An object by its name, on the Worker's own behalf. */
  reach(name: string): TopicRef;
}

export interface TopicRequest extends RouteRequest {
  topic: TopicRef;
}

/** A frame, in the object that holds its socket. */
export interface SocketRequest {
  env: TidelogEnv;
  topic: string;
  connection: Connection;
  claims: Claims;
  /** That object's number among those that hold the topic's sockets. */
  holder: number;
  call<Input, Result>(operation: Signature<Input, Result>, input: NoInfer<Input>): Promise<Result>;
}

export interface Endpoint<Input, Result, On = never, Context = never> extends Signature<Input, Result, On, Context> {
  /** Checks a frame, or a route's parameters together with its query or its JSON body. */
  parse?: (given: Given, lines: string[]) => Input;
  /** Such as `"GET /groups/:group"`, in Hono's syntax. One that is not under `/v1/` is below `/v1/topics/:topic`. */
  routes?: (Method | `${Method} /${string}`)[];
  /** The route's answer, if that is not the result as JSON, or 204 for none. */
  respond?: (result: Result, request: TopicRequest) => Response;
  /** Takes the place of `parse`, the call and `respond`, for a route that has more to read or to do. */
  serve?: (request: TopicRequest) => Promise<Response>;
  /** Clients may send it as a frame. */
  frame?: true;
  /** Takes the place of the call, for a frame that is about its socket. */
  onSocket?: (request: SocketRequest, input: Input) => unknown;
}

/** An endpoint whose input and result are not known, as in a table of them. */
// biome-ignore lint/suspicious/noExplicitAny: each entry of such a table has its own types
export type Unknown = any;
export type Frames = ReadonlyMap<string, Endpoint<Unknown, Unknown>>;

export interface Route {
  method: Method;
  path: string;
  /** On the path's `:topic`; or it is open to all, is for an admin of `**`, or checks rights frame by frame. */
  right: Right | "none" | "admin of all" | "by frame";
  handle(request: RouteRequest): Promise<Response> | Response;
}
