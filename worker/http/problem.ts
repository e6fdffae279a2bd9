import { type ErrorCode, quote, TidelogError, toProblem } from "../../src/protocol/errors.ts";

const STATUSES: [status: number, title: string, ...codes: ErrorCode[]][] = [
  [
    400,
    "Bad Request",
    "invalid_argument",
    "invalid_json",
    "invalid_event",
    "invalid_topic",
    "invalid_offset",
    "invalid_frame",
    "too_deep",
  ],
  [401, "Unauthorized", "unauthenticated", "token_expired"],
  [403, "Forbidden", "forbidden"],
  [404, "Not Found", "not_found", "no_replier"],
  [405, "Method Not Allowed", "method_not_allowed"],
  [
    409,
    "Conflict",
    "conflict",
    "version_conflict",
    "incompatible_schema",
    "wrong_content_type",
    "topic_closed",
    "out_of_order",
    "lease_lost",
    "not_enabled",
    "needs_one_order",
    "limit_exceeded",
    "aborted",
  ],
  [410, "Gone", "gap", "topic_deleted"],
  [413, "Content Too Large", "too_large"],
  [415, "Unsupported Media Type", "unsupported_media_type"],
  [422, "Unprocessable Content", "schema_violation"],
  [429, "Too Many Requests", "rate_limited"],
  [502, "Bad Gateway", "handler_failed"],
  [503, "Service Unavailable", "overloaded", "unavailable", "newer_format"],
  [504, "Gateway Timeout", "timeout"],
  [507, "Insufficient Storage", "storage_full"],
];

export function storageFull(): TidelogError {
  const message = "The topic's database is full. Reads still work; set a retention, or publish to another topic";
  return new TidelogError("storage_full", message, { details: { retryAfter: 30_000 } });
}

export function overloaded(): TidelogError {
  const message = "The topic has more work than it can take: try again shortly, and batch or partition if it lasts";
  return new TidelogError("overloaded", message, { details: { retryAfter: 1000 } });
}

/** For some minutes after a deploy, the Worker can be newer than an object. */
export function unknownCall(op: string): TidelogError {
  return new TidelogError("unavailable", `The object does not know ${quote(op)} yet: try again`);
}

/** What a caller may be told about anything thrown. An unexpected error is logged, and its text is kept back. */
export function toPublicError(error: unknown): TidelogError {
  if (error instanceof TidelogError) return error;
  const platform = Object(error) as Record<string, unknown>;
  if (platform.overloaded) return overloaded();
  if (`${platform.message}`.includes("SQLITE_FULL")) return storageFull();
  if (platform.retryable || platform.durableObjectReset) {
    const message = "The topic's object restarted, and the call may or may not have taken effect: try again";
    return new TidelogError("unavailable", message, { cause: error });
  }
  console.error(error);
  return new TidelogError("internal", "The server failed; its log has the cause", { cause: error });
}

/** An RFC 9457 response. */
export function problemResponse(error: TidelogError, headers: Record<string, string> = {}): Response {
  const [status, title] = STATUSES.find((row) => row.includes(error.code)) ?? [500, "Internal Server Error"];
  const { retryAfter } = error.details;
  return Response.json(
    { ...toProblem(error), type: "about:blank", title, status },
    {
      status,
      headers: {
        "content-type": "application/problem+json",
        ...(retryAfter !== undefined && { "retry-after": `${Math.max(1, Math.ceil(retryAfter / 1000))}` }),
        ...(status === 401 && { "www-authenticate": "Bearer" }),
        ...headers,
      },
    },
  );
}
