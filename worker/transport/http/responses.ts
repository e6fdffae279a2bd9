export function noContent(): Response {
  return new Response(null, { status: 204 });
}

/** An answer whose JSON has been put together as text, so that events keep every digit. */
export function jsonText(body: string | Uint8Array, headers: Record<string, string> = {}): Response {
  return new Response(body, { headers: { "content-type": "application/json", ...headers } });
}

/** A JSON answer with a list of things that each hold an event. The event's text goes in as it is, never parsed. */
export function withEvents<Listed extends { event: string }>(
  name: string,
  list: Listed[],
  textOf: (listed: Listed) => string,
  rest: object,
): Response {
  const texts = list.map(
    (listed) => `${JSON.stringify({ ...listed, event: undefined }).slice(0, -1)},"event":${textOf(listed)}}`,
  );
  return jsonText(`{"${name}":[${texts.join(",")}],${JSON.stringify(rest).slice(1)}`);
}

/** Whether the client has this version already. Cloudflare weakens the tag of an answer that it compresses. */
export function isHeldBy({ headers }: Request, etag: string): boolean {
  return (headers.get("if-none-match") ?? "").split(",").some((tag) => tag.trim().replace(/^W\//, "") === etag);
}
