import { quote, TidelogError } from "../../src/protocol/errors.ts";
import type { RequestFrame } from "../../src/protocol/frames.ts";
import { checkDepth, exceedsBytes, parseJson } from "../../src/protocol/json.ts";
import {
  MAX_ATTRIBUTE_CHARS,
  MAX_CLAIM_ID_CHARS,
  MAX_CLAIM_MS,
  MAX_STATE_BYTES,
  MIN_CLAIM_MS,
} from "../../src/protocol/limits.ts";
import { type ClaimOp, DEFAULT_CLAIM_MS } from "../../src/protocol/live.ts";
import type { Right } from "../../src/protocol/token.ts";
import { invalid, wholeNumber } from "../http/input.ts";

/** As it is kept in a socket's attachment. `value` is a member's state or a replier's type, and `at` when it was set. */
export type Claim = [op: ClaimOp, id: string, value: string, at: number, until: number];

/** A member or a replier, of which the topic's own object has to know wherever its socket is. */
export interface SharedClaim {
  op: ClaimOp;
  id: string;
  user: string;
  value: string;
  at: number;
}

export const CLAIM_RIGHTS: Record<ClaimOp, Right> = {
  "signals.listen": "subscribe",
  "presence.watch": "subscribe",
  "presence.join": "publish",
  "request.serve": "consume",
};

export function isShared(op: ClaimOp): boolean {
  return op === "presence.join" || op === "request.serve";
}

export function memberId({ id, user }: { id: string; user: string }): string {
  return `${id}@${user}`;
}

/** The id that a client gave a claim or a request. */
export function checkId(id: unknown): string {
  if (typeof id === "string" && id.length <= MAX_CLAIM_ID_CHARS && /^[\w-]+$/.test(id)) return id;
  throw invalid("id", `1 to ${MAX_CLAIM_ID_CHARS} letters, digits, "_" and "-"`, id);
}

function stateOf([state = "null"]: string[]): string {
  if (exceedsBytes(state, MAX_STATE_BYTES)) {
    throw new TidelogError("too_large", `A member's state may have ${MAX_STATE_BYTES} bytes of JSON at most`);
  }
  checkDepth(parseJson(state, `The state ${quote(state)}`), "The state");
  return state;
}

function typeOf({ type }: RequestFrame): string {
  if (typeof type === "string" && type && type.length <= MAX_ATTRIBUTE_CHARS) return type;
  throw invalid("type", `a string of 1 to ${MAX_ATTRIBUTE_CHARS} characters`, type);
}

export function parseClaim(frame: RequestFrame, lines: string[]): Claim {
  const op = frame.op as ClaimOp;
  const ttl = wholeNumber(frame.ttl, "ttl", MIN_CLAIM_MS, MAX_CLAIM_MS) ?? DEFAULT_CLAIM_MS;
  const value = op === "presence.join" ? stateOf(lines) : op === "request.serve" ? typeOf(frame) : "";
  const now = Date.now();
  return [op, checkId(frame.id), value, now, now + ttl];
}

/** About what a claim takes in an attachment, where text beyond Latin-1 has two bytes a character. */
export function sizeOfClaim([, id, value]: Claim): number {
  return 48 + id.length + value.length * (/[\u0100-\uffff]/.test(value) ? 2 : 1);
}
