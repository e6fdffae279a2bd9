// Reads the headers and the body of a Durable Streams request.

import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_ATTRIBUTE_CHARS, MAX_STREAM_MESSAGES, MAX_TTL_SECONDS } from "../../../src/protocol/limits.ts";
import { checkTopicName } from "../../../src/protocol/names.ts";
import { checkOffset } from "../../../src/protocol/offset.ts";
import { oneLine } from "../../../src/protocol/raw-json.ts";
import { decodeText } from "../../../src/protocol/text.ts";
import { invalid, JSON_TYPE, mediaTypeOf, timestamp, wholeNumber } from "../../kernel/index.ts";
import { charsetOf, mounted, parseBatch } from "../../transport/index.ts";
import type { CreateInput, ForkRequest, StreamProducer } from "./calls.ts";
import { STREAM_PATH } from "./calls.ts";

export function textHeader(headers: Headers, name: string): string | undefined {
  const value = headers.get(name) ?? undefined;
  if (value === undefined || (value && value.length <= MAX_ATTRIBUTE_CHARS)) return value;
  throw invalid(name, `1 to ${MAX_ATTRIBUTE_CHARS} characters`, value);
}

export function wantsClose(headers: Headers): boolean {
  return headers.get("stream-closed")?.toLowerCase() === "true";
}

export function contentTypeOf(headers: Headers): string | undefined {
  const value = headers.get("content-type") ? textHeader(headers, "Content-Type") : undefined;
  if (value === undefined || /^[\w!#$&^.+-]+\/[\w!#$&^.+-]+$/.test(mediaTypeOf(value))) return value;
  throw invalid("Content-Type", "a media type", value);
}

/** The messages of a JSON body, one level of array taken off; or the bytes of any other. */
export function contentOf(
  request: Request,
  body: Uint8Array,
  contentType?: string,
): { lines?: string[]; bytes?: Uint8Array } {
  if (body.length === 0) return {};
  if (mediaTypeOf(contentType ?? null) !== JSON_TYPE) return { bytes: body };
  return {
    lines: parseBatch(decodeText(body, charsetOf(request)), "The body", 0, MAX_STREAM_MESSAGES).map(({ text }) =>
      oneLine(text),
    ),
  };
}

export function expiryOf(headers: Headers): Pick<CreateInput, "ttl" | "expiresAt"> {
  const ttl = wholeNumber(headers.get("stream-ttl"), "Stream-TTL", 0, MAX_TTL_SECONDS);
  const expiresAt = headers.get("stream-expires-at")?.replace(" ", "+");
  if (timestamp(expiresAt, "Stream-Expires-At") !== undefined && ttl !== undefined) {
    throw new TidelogError("invalid_argument", "Send Stream-TTL or Stream-Expires-At, not both");
  }
  return { ttl, expiresAt };
}

export function producerOf(headers: Headers): StreamProducer | undefined {
  const id = textHeader(headers, "Producer-Id");
  const epoch = wholeNumber(headers.get("producer-epoch"), "Producer-Epoch");
  const seq = wholeNumber(headers.get("producer-seq"), "Producer-Seq");
  if (id !== undefined && epoch !== undefined && seq !== undefined) return { id, epoch, seq };
  if (id === undefined && epoch === undefined && seq === undefined) return undefined;
  throw new TidelogError("invalid_argument", "Send Producer-Id, Producer-Epoch and Producer-Seq together, or none");
}

function topicAt(path: string): string {
  const prefix = mounted(STREAM_PATH);
  try {
    if (path.startsWith(prefix)) return decodeURIComponent(path.slice(prefix.length));
  } catch {
    // A stray "%": refused below.
  }
  throw new TidelogError("invalid_topic", `Stream-Forked-From must be a path under ${prefix}, not ${quote(path)}`);
}

export function forkOf(headers: Headers): ForkRequest | undefined {
  const path = headers.get("stream-forked-from");
  const offset = headers.get("stream-fork-offset");
  const subOffset = wholeNumber(headers.get("stream-fork-sub-offset"), "Stream-Fork-Sub-Offset");
  if (path !== null) {
    return {
      source: checkTopicName(topicAt(path)),
      offset: offset === null ? undefined : checkOffset(offset),
      subOffset: subOffset ?? 0,
    };
  }
  if (offset === null && subOffset === undefined) return undefined;
  throw new TidelogError("invalid_argument", "A fork offset needs Stream-Forked-From");
}
