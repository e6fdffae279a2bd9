import type { Offset } from "../../src/protocol/offset.ts";
import type { CallContext, Check, Hooks, Revocation, TableSet, TidelogEnv, Topic } from "../kernel/index.ts";
import type { ClaimChange, Connection, Endpoint, Route, TopicRef, Unknown, Updates } from "../transport/index.ts";
import type { Partitioning } from "./partitions.ts";

/** A topic's sockets, in its own object and on its relays. It outlasts a delete of the topic, as they do. */
export interface TopicSockets {
  /** How many there are, as far as is known, and on how many relays. */
  readonly count: number;
  readonly relays: number;
  /** Makes `count` exact after a wake. */
  recount(): Promise<void>;
  /** Those that this object holds. */
  own(): Iterable<Connection>;
  broadcast(updates: Updates): void;
  sendTo(holder: number, updates: Updates): void;
  /** Closes the sockets that these revoke. It rejects if a relay could not be told. */
  revoke(revocations: Revocation[]): Promise<void>;
  /** Tells the listening sockets where the log ends, after a change that no page describes. */
  announce(): void;
  /** Has `listener` hear all shared claims, and their changes from now on. Resolves when it has heard them all. */
  watchClaims(listener: (holder: number, changes: ClaimChange[], isAll: boolean) => void): Promise<void>;
  /** Resolves when the listener has heard one holder's latest claims, or with none, of every lease that is long over. */
  refreshClaims(holder?: number): Promise<void>;
}

/** The kernel's topic, and what a feature may use beyond it. On a partitioned topic each partition has one. */
export interface Scope extends Topic {
  readonly sockets: TopicSockets;
  /** A feature's state in memory: made on first use, and dropped when the topic is deleted. */
  use<State>(State: new (topic: Scope) => State): State;
  /** The same for state that outlasts a delete, and so must not hold on to the topic that it was made with. */
  useLasting<State>(State: new (topic: Scope) => State): State;
  /** Any topic, this one included, on the Worker's own behalf. */
  reach(name: string): TopicRef;
  /** An offset of this log, in the form in which clients get it. */
  clientOffset(offset: Offset): Offset;
  /** Runs the app's own code, so that its calls to topics count as this object's. */
  runHandler<T>(handler: () => T): T;
  /** Await it before calls to a binding, so that they stay within the platform's limits. */
  beforeCalls(count: number): Promise<unknown>;
}

export interface OperationContext extends CallContext {
  /** The socket that the call came by, if it came by one of this object's. */
  connection?: Connection;
}

/** One entry of the table of operations. Routes, frames, RPC and the access table all come from these. */
export type Operation<Input, Result, On = Scope> = Endpoint<Input, Result, On, OperationContext> & {
  partitions: Partitioning<Input, Result>;
  // What clients send is checked: by `parse`, or by a route that reads its request itself.
} & ({ right: "internal"; frame?: never } | { parse: unknown } | { serve: unknown; frame?: never });

export interface FeatureHooks extends Hooks {
  /** One of this object's sockets has closed. */
  left?(connection: Connection): void;
  /** A socket has made or ended a shared claim. A feature that follows claims must be watching them after this. */
  claimed?(): Promise<void>;
}

export interface Feature<On = Scope> {
  operations?: Operation<Unknown, Unknown, On>[];
  /** Routes that are not about one topic. */
  routes?: Route[];
  /** Every set of tables that it may open. */
  tables?: TableSet[];
  /** The topic settings that it brings, each with its check. */
  settings?: Record<string, Check>;
  /** Called at each wake of the object, and again after a delete. It must not write: the topic may not exist. */
  hooks?: (topic: On) => FeatureHooks;
}

/** A topic on behalf of the Worker's own code, from wherever that is running. */
export type Reach = (env: TidelogEnv, topic: string) => TopicRef;

/** The `parse` of an operation that takes nothing. */
export const noInput = (): object => ({});
