import { TidelogError } from "../../../src/protocol/errors.ts";
import type { Caller } from "../caller.ts";

/** The end of the access that a subject was given up to `at`. A list has one for each subject. */
export interface Revocation {
  subject: string;
  at: number;
  /** When it may be forgotten, if ever. */
  until?: number;
  dropScheduled?: true;
}

/** When each subject was last revoked. */
export type RevokedAt = ReadonlyMap<string, number>;

export function bySubject(revocations: readonly Revocation[]): RevokedAt {
  return new Map(revocations.map(({ subject, at }) => [subject, at]));
}

export function isRevokedIn(list: RevokedAt, { subject, issuedAt = 0 }: Caller): boolean {
  return list.size > 0 && issuedAt <= (list.get(subject) ?? -1);
}

/** Every release's client meets this code by getting a new token, and keeps its events meanwhile. */
export function accessRevoked(): TidelogError {
  const options = { retryable: true, details: { revoked: true } };
  return new TidelogError("unauthenticated", "This access was revoked: get a new token", options);
}
