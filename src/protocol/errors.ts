/** Every `code` that an error can have, in the client and over the wire. `docs/errors.md` explains each. */
export type ErrorCode =
  // The input is wrong.
  | "invalid_argument"
  | "invalid_json"
  | "invalid_event"
  | "invalid_topic"
  | "invalid_offset"
  | "invalid_frame"
  | "too_large"
  | "too_deep"
  | "unsupported_media_type"
  | "method_not_allowed"
  | "schema_violation"
  | "rejected"
  // The caller may not.
  | "unauthenticated"
  | "token_expired"
  | "forbidden"
  // The state of the topic is in the way.
  | "not_found"
  | "conflict"
  | "version_conflict"
  | "incompatible_schema"
  | "wrong_content_type"
  | "topic_closed"
  | "topic_deleted"
  | "out_of_order"
  | "gap"
  | "lease_lost"
  | "not_enabled"
  | "needs_one_order"
  | "limit_exceeded"
  | "no_replier"
  | "newer_format"
  // The server or the network cannot, for now.
  | "rate_limited"
  | "storage_full"
  | "overloaded"
  | "unavailable"
  | "timeout"
  | "internal"
  // Raised on the caller's own side.
  | "aborted"
  | "outcome_unknown"
  | "closed"
  | "vetoed"
  | "buffer_full"
  | "quota_exceeded"
  | "store_failed"
  | "circuit_open"
  | "handler_failed"
  | "unknown_version"
  | "stream_failed"
  | "stream_replaced";

const RETRYABLE: readonly ErrorCode[] = [
  "token_expired",
  "out_of_order",
  "rate_limited",
  "storage_full",
  "overloaded",
  "unavailable",
  "timeout",
  "internal",
  "buffer_full",
  "circuit_open",
];

/** Facts about an error that a program can act on. Which are present depends on the code. */
export interface ErrorDetails {
  /** Milliseconds to wait before trying again. */
  retryAfter?: number;
  [name: string]: unknown;
}

export interface TidelogErrorOptions {
  cause?: unknown;
  /** Overrides what the code implies. */
  retryable?: boolean;
  details?: ErrorDetails;
}

/** The one error class. `code` is stable; the message says what went wrong and what to do. */
export class TidelogError extends Error {
  override readonly name = "TidelogError";
  declare readonly code: ErrorCode;
  /** Whether the same call may succeed later. */
  declare readonly retryable: boolean;
  declare readonly details: ErrorDetails;

  constructor(code: ErrorCode, message: string, options: TidelogErrorOptions = {}) {
    super(message, options);
    this.code = code;
    this.retryable = options.retryable ?? RETRYABLE.includes(code);
    this.details = options.details ?? {};
  }

  /** @internal Makes `instanceof` safe on whatever was thrown: the usual one throws if given a revoked proxy. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    try {
      // biome-ignore lint/complexity/noThisInStatic: a subclass must test for its own prototype
      return super[Symbol.hasInstance](value);
    } catch {
      return false;
    }
  }
}

/** An error on the wire or in a store: RFC 9457 members, with the error's details beside them. */
export interface Problem extends ErrorDetails {
  code: ErrorCode;
  detail: string;
  retryable: boolean;
}

export function toProblem(error: TidelogError): Problem {
  return { ...error.details, code: error.code, detail: error.message, retryable: error.retryable };
}

export function fromProblem({ code, detail, retryable, type, title, status, ...details }: Problem): TidelogError {
  return new TidelogError(code, detail, { retryable, details });
}

/** The message of anything that was thrown. It never throws itself. */
export function messageOf(error: unknown): string {
  try {
    return String((error as Error | undefined)?.message ?? error);
  } catch {
    return "A value that has no text was thrown";
  }
}

/** A user's value, quoted and shortened for an error message. It runs none of the value's code. */
export function quote(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.length > 80 ? `${value.slice(0, 80)}…` : value);
  return typeof value === "function" ? "a function" : value && typeof value === "object" ? "an object" : String(value);
}
