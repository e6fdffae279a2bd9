// The CloudEvents HTTP binding, and plain JSON beside it. Every form becomes one line of JSON for each event.

import { toBase64 } from "../../../src/protocol/base64.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { isRecord, parseJson } from "../../../src/protocol/json.ts";
import { joinMembers, oneLine } from "../../../src/protocol/raw-json.ts";
import { decodeText, sniffEncoding } from "../../../src/protocol/text.ts";
import { readWrittenEvent } from "../../../src/protocol/written-event.ts";
import { mediaTypeOf } from "../../kernel/index.ts";
import { charsetOf, parseSequence, readBytes, readText } from "../../transport/index.ts";

/** What `curl -d` and `fetch` send when they are told nothing. The body is then taken for what it looks like. */
const UNDECLARED = ["", "application/x-www-form-urlencoded", "text/plain"];
const JSON_LINES = /^application\/(x-)?(ndjson|jsonl|jsonlines)$/;
const GZIP_MEDIA = /^application\/(x-)?gzip$/;
const JSON_MEDIA = /^(application|text)\/(.+\+)?json$/;
const REQUIRED = ["specversion", "id", "source", "type"];
const WHOLE_NUMBERS = ["expectedversion", "dataversion"];

function demandAttributes(has: (name: string) => boolean, what: string): void {
  const missing = REQUIRED.filter((name) => !has(name));
  if (missing.length > 0) throw new TidelogError("invalid_event", `${what} lacks ${missing.join(", ")}`);
}

function headerValue(raw: string): string {
  const text = /^".*"$/.test(raw) ? raw.slice(1, -1).replace(/\\(.)/g, "$1") : raw;
  try {
    return decodeURIComponent(text);
  } catch {
    // Some SDKs do not percent-encode, and then a "%" stands for itself.
    return text;
  }
}

function decoded(request: Request, bytes: Uint8Array): string | undefined {
  try {
    return decodeText(bytes, charsetOf(request));
  } catch {
    return undefined;
  }
}

/** The body as `data` if it is JSON or text, and otherwise as the bytes that it is. */
function dataMember(request: Request, bytes: Uint8Array): [string, string] {
  const media = mediaTypeOf(request.headers.get("content-type"));
  const isJson = JSON_MEDIA.test(media);
  const isText = !isJson && media.startsWith("text/");
  const text = isJson || isText || UNDECLARED.includes(media) ? decoded(request, bytes) : undefined;
  if (text !== undefined && isText) return ["data", JSON.stringify(text)];
  try {
    if (text !== undefined && parseJson(text, "The body") !== undefined) return ["data", oneLine(text)];
  } catch (error) {
    // The JavaScript SDK labels any data as JSON, and sends a string without its quotes. Broken JSON is still refused.
    if (isJson && /^\s*[[{"]/.test(text as string)) throw error;
    if (isJson && !/[^\P{Cc}\s]/u.test(text as string) && !sniffEncoding(bytes)) return ["data", JSON.stringify(text)];
  }
  return ["data_base64", `"${toBase64(bytes)}"`];
}

function binaryMode(request: Request, bytes: Uint8Array): string {
  const members = new Map<string, string>();
  for (const [header, raw] of request.headers) {
    if (!header.startsWith("ce-")) continue;
    // The platform reads headers as UTF-8, and has put this in place of each byte that it could not read.
    if (raw.includes("\uFFFD")) {
      const message = `The header ${header} is not UTF-8: percent-encode it, or send the event in structured mode`;
      throw new TidelogError("invalid_event", message);
    }
    const name = header.slice(3);
    const value = headerValue(raw);
    members.set(name, JSON.stringify(WHOLE_NUMBERS.includes(name) && /^\d+$/.test(value) ? Number(value) : value));
  }
  demandAttributes((name) => members.has(name), "In its ce- headers, the event");
  if (bytes.length > 0) {
    const [name, value] = dataMember(request, bytes);
    const type = request.headers.get("content-type");
    const isGuess = name === "data" && mediaTypeOf(type) === "application/x-www-form-urlencoded";
    if (type && !isGuess) members.set("datacontenttype", JSON.stringify(type));
    members.set(name, value);
  }
  return joinMembers(members);
}

/** The events in a request. */
export async function readEvents(request: Request): Promise<string[]> {
  const media = mediaTypeOf(request.headers.get("content-type"));
  const isStructured = media.startsWith("application/cloudevents");
  if (!isStructured && request.headers.has("ce-specversion")) return [binaryMode(request, await readBytes(request))];
  if (![JSON_MEDIA, JSON_LINES, GZIP_MEDIA].some((each) => each.test(media)) && !UNDECLARED.includes(media)) {
    throw new TidelogError(
      "unsupported_media_type",
      `Events cannot be read from ${quote(media)}: send JSON, NDJSON, or a CloudEvent with its ce- headers`,
    );
  }
  const body = await readText(request);
  if (!body.trim())
    throw new TidelogError("invalid_json", 'The body is empty: send an event such as {"type": "a", "data": 1}');
  return parseSequence(body).map(({ text, value }, at) => {
    if (isStructured) demandAttributes((name) => isRecord(value) && value[name] != null, `CloudEvent ${at + 1}`);
    return oneLine(readWrittenEvent(text, value, Date.now()));
  });
}
