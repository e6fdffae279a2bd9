import type { Trust } from "../access/origins.ts";

/** The sandbox keeps stored HTML or SVG from running as a page on this origin. */
const DEFAULTS = {
  "x-content-type-options": "nosniff",
  "content-security-policy": "sandbox; default-src 'none'",
  "cross-origin-resource-policy": "same-origin",
  "cache-control": "no-store",
};

const EXPOSED =
  "ETag, Location, Retry-After, Tidelog-Time, Stream-Next-Offset, Stream-Cursor, Stream-Up-To-Date, Stream-Closed, Stream-TTL, Stream-Expires-At, Stream-SSE-Data-Encoding, Producer-Epoch, Producer-Seq, Producer-Expected-Seq, Producer-Received-Seq";

/** The same for every origin. It grants nothing until `addResponseHeaders` names the origin. */
export function preflight({ headers }: Request): Response {
  return new Response(null, {
    status: 204,
    headers: {
      "access-control-allow-methods": "GET, HEAD, POST, PUT, DELETE",
      // Binary CloudEvents have a header for each attribute, so there is no fixed list.
      "access-control-allow-headers": headers.get("access-control-request-headers") ?? "authorization, content-type",
      "access-control-max-age": "7200",
    },
  });
}

/** Adds CORS headers, and the safety headers that the route has not set itself. */
export function addResponseHeaders({ headers }: Response, request: Request, trust: Trust): void {
  for (const [name, value] of Object.entries(DEFAULTS)) if (!headers.has(name)) headers.set(name, value);
  headers.set("tidelog-time", `${Date.now()}`);
  headers.set("vary", "Origin, Authorization");
  const origin = request.headers.get("origin");
  if (origin === null || trust === "refused") return;
  headers.set("access-control-allow-origin", origin);
  headers.set("access-control-expose-headers", EXPOSED);
  if (trust === "named") headers.set("access-control-allow-credentials", "true");
}
