import { TidelogError } from "../../../src/protocol/errors.ts";
import { checkDepth, isRecord, parseJson } from "../../../src/protocol/json.ts";
import { MAX_BODY_BYTES } from "../../../src/protocol/limits.ts";
import { decodeText, isGzip } from "../../../src/protocol/text.ts";
import { concatBytes } from "../../kernel/index.ts";
import { inflate } from "./inflate.ts";

export function charsetOf({ headers }: Request): string | undefined {
  return /;\s*charset="?([^";\s]+)/i.exec(headers.get("content-type") ?? "")?.[1];
}

function tooLarge(limit: number): TidelogError {
  return new TidelogError(
    "too_large",
    `A request body may be ${limit / 1024} KiB at most: send it in several requests`,
  );
}

async function collect(source: AsyncIterable<Uint8Array> | [], limit: number): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of source) {
    size += chunk.length;
    if (size > limit) throw tooLarge(limit);
    chunks.push(chunk);
  }
  return concatBytes(chunks);
}

/** Reads a body, and gives up on one that is too large, as sent or once inflated, as soon as that shows. */
export async function readBytes(request: Request, limit = MAX_BODY_BYTES): Promise<Uint8Array> {
  if (Number(request.headers.get("content-length")) > limit) throw tooLarge(limit);
  const encoding = request.headers.get("content-encoding")?.toLowerCase() || "identity";
  if (!["identity", "gzip", "x-gzip"].includes(encoding)) {
    throw new TidelogError("unsupported_media_type", "Send the body with the Content-Encoding gzip, or with none");
  }
  const bytes = await collect(request.body?.values({ preventCancel: true }) ?? [], limit);
  return encoding === "identity" || bytes.length === 0 ? bytes : collect(inflate(bytes), limit);
}

/** A body that is JSON or lines of it. No such text begins as gzip does, so a gzipped file needs no header. */
export async function readText(request: Request, limit = MAX_BODY_BYTES): Promise<string> {
  const bytes = await readBytes(request, limit);
  return decodeText(isGzip(bytes) ? await collect(inflate(bytes), limit) : bytes, charsetOf(request));
}

/** A body that is a JSON object. An empty body is an empty object. */
export async function readObject(request: Request): Promise<Record<string, unknown>> {
  const text = await readText(request);
  const body = text.trim() ? parseJson(text, "The body") : {};
  if (!isRecord(body)) throw new TidelogError("invalid_argument", "The body must be a JSON object");
  checkDepth(body, "The body");
  return body;
}
