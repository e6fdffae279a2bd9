import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { MAX_ATTRIBUTE_CHARS } from "../../src/protocol/limits.ts";
import { RIGHTS, type Right } from "../../src/protocol/token.ts";

/** Who is calling, and what they may do with the one topic that they are calling. */
export interface Caller {
  /** Empty in open mode, and for the Worker's own code. */
  subject: string;
  rights: readonly Right[];
  expiresAt?: number;
  /** When its token was issued, or its `authorize` hook asked. Without it, it is earlier than any revocation. */
  issuedAt?: number;
  /** The caller is on a socket, which may renew its token, and is closed if it does not. */
  renews?: true;
  /** The token's claims, if a rule of the topic may want them. */
  claims?: Record<string, unknown>;
  /** It is the Worker's own code. */
  isTrusted?: true;
}

/** Everyone, in open mode. */
export const ANYONE: Caller = { subject: "", rights: RIGHTS };

/** The Worker's own code. */
export const TRUSTED: Caller = { ...ANYONE, isTrusted: true };

/** The empty subject is the Worker's own, and a long one would not fit a socket's attachment. */
export function isSubject(subject: unknown): subject is string {
  return typeof subject === "string" && subject !== "" && subject.length <= MAX_ATTRIBUTE_CHARS;
}

export function hasRight({ rights }: Caller, right: Right): boolean {
  return rights.includes(right) || rights.includes("admin");
}

export function demandRight(caller: Caller, right: Right, topic: string): void {
  if (hasRight(caller, right)) return;
  throw new TidelogError("forbidden", `The token does not grant "${right}" on ${quote(topic)}`, { details: { right } });
}

export function tokenExpired(): TidelogError {
  return new TidelogError("token_expired", "The token has expired: get a new one");
}
