import { TidelogError } from "../../../src/protocol/errors.ts";
import { checkDepth, isRecord, parseJson } from "../../../src/protocol/json.ts";
import { MAX_BODY_BYTES } from "../../../src/protocol/limits.ts";
import { decodeText } from "../../../src/protocol/text.ts";
import { concatBytes } from "../../kernel/index.ts";

export function charsetOf({ headers }: Request): string | undefined {
  return /;\s*charset="?([^";\s]+)/i.exec(headers.get("content-type") ?? "")?.[1];
}

/** Reads a body, and gives up on one that is too large as soon as that shows. */
export async function readBytes(request: Request, limit = MAX_BODY_BYTES): Promise<Uint8Array> {
  const tooLarge = (): TidelogError =>
    new TidelogError("too_large", `A request body may be ${limit / 1024} KiB at most: send it in several requests`);
  if (Number(request.headers.get("content-length")) > limit) throw tooLarge();
  const encoding = request.headers.get("content-encoding");
  if (encoding && encoding !== "identity") {
    throw new TidelogError("unsupported_media_type", "Send the body without a Content-Encoding");
  }
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
    size += chunk.length;
    if (size > limit) throw tooLarge();
    chunks.push(chunk);
  }
  return concatBytes(chunks);
}

export async function readText(request: Request, limit?: number): Promise<string> {
  return decodeText(await readBytes(request, limit), charsetOf(request));
}

/** A body that is a JSON object. An empty body is an empty object. */
export async function readObject(request: Request): Promise<Record<string, unknown>> {
  const text = await readText(request);
  const body = text.trim() ? parseJson(text, "The body") : {};
  if (!isRecord(body)) throw new TidelogError("invalid_argument", "The body must be a JSON object");
  checkDepth(body, "The body");
  return body;
}
