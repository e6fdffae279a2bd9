import { type ErrorCode, type TidelogError, toProblem } from "../../../src/protocol/errors.ts";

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
  [422, "Unprocessable Content", "schema_violation", "rejected"],
  [429, "Too Many Requests", "rate_limited"],
  [502, "Bad Gateway", "handler_failed"],
  [503, "Service Unavailable", "overloaded", "unavailable", "newer_format"],
  [504, "Gateway Timeout", "timeout"],
  [507, "Insufficient Storage", "storage_full"],
];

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
