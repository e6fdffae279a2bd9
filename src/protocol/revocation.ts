// Revocations on the wire, as `docs/revoking.md` describes them.

import type { Duration } from "./duration.ts";

export interface RevokeOptions {
  /** Whose access ends: a token's `sub`, or the `subject` that an `authorize` hook gave. */
  subject: string;
  /** One topic, by its name. Without it, every topic. */
  topic?: string;
  /** Also cancels the events that the subject has scheduled. It needs `topic`. */
  dropScheduled?: boolean;
  /** The life of your longest token. After it the revocation may be forgotten. By default it is kept for good. */
  keepFor?: Duration;
}

export interface RevocationInfo {
  subject: string;
  /** Tokens that were issued up to this time are refused. */
  revokedAt: string;
  /** Absent if it is kept for good. */
  keptUntil?: string;
}
