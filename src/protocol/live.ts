// Signals, presence and requests on the wire, as `docs/socket.md` describes them. None of it is stored.

import type { CloudEvent } from "./envelope.ts";

/** One tab, or other client, that is present. */
export interface Member<State = unknown> {
  /** Opaque. It stays the same across updates and reconnects. */
  readonly id: string;
  /** The subject of its token; empty in open mode. */
  readonly user: string;
  readonly state: State;
}

/** The answer to `GET …/presence`. Equal versions mean equal members, and 0 means none. */
export interface MemberList<State = unknown> {
  version: number;
  members: Member<State>[];
}

/** What takes the members from one version to another. With only `to`, list them unless you are there already. */
export interface PresenceFrame<State = unknown> {
  op: "presence";
  from?: number;
  to: number;
  set?: Member<State>[];
  left?: string[];
}

export type LiveFrame =
  | PresenceFrame
  | { op: "signals"; events: CloudEvent[] }
  | { op: "request"; claim: string; request: string; timeout: number; event: CloudEvent }
  | { op: "request.ended"; request: string };

/** The frames that make or renew a claim: something that a socket is, until it says otherwise or its time is up. */
export type ClaimOp = "signals.listen" | "presence.watch" | "presence.join" | "request.serve";

/** How long a claim lasts if its frame has no `ttl`. */
export const DEFAULT_CLAIM_MS = 30_000;
