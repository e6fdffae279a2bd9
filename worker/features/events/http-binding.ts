// The CloudEvents HTTP binding, and plain JSON beside it. Every form becomes one line of JSON for each event.

import { toBase64 } from "../../../src/protocol/base64.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { isRecord, parseJson } from "../../../src/protocol/json.ts";
import { joinMembers, jsonMembers, oneLine } from "../../../src/protocol/raw-json.ts";
import { decodeText, sniffEncoding } from "../../../src/protocol/text.ts";
import { invalid, mediaTypeOf } from "../../kernel/index.ts";
import { charsetOf, type Parsed, parseSequence, readBytes } from "../../transport/index.ts";

/** What `curl -d` and `fetch` send when they are told nothing. The body is then taken for what it looks like. */
const UNDECLARED = ["", "application/x-www-form-urlencoded", "text/plain"];
const JSON_LINES = /^application\/(x-)?(ndjson|jsonl|jsonlines)$/;
const JSON_MEDIA = /^(application|text)\/(.+\+)?json$/;
const REQUIRED = ["specversion", "id", "source", "type"];
const WHOLE_NUMBERS = ["expectedversion", "dataversion"];
/** In plain JSON, the names of the client's options stand for their attributes. */
const ALIASES = { key: "partitionkey", expectedVersion: "expectedversion", deliverAt: "deliverat" };

function demandAttributes(has: (name: string) => boolean, what: string): void {
  const missing = REQUIRED.filter((name) => !has(name));
  if (missing.length > 0) throw new TidelogError("invalid_event", `${what} lacks ${missing.join(", ")}`);
}

function withoutAliases({ text, value }: Parsed): string {
  if (!isRecord(value) || "specversion" in value) return text;
  const used = Object.entries(ALIASES).filter(([alias]) => alias in value);
  if (used.length === 0 && value.delay == null) return text;
  const members = jsonMembers(text);
  for (const [alias, name] of used) {
    members.set(name, members.get(alias) as string);
    members.delete(alias);
  }
  if (value.delay != null) {
    if (members.has("deliverat")) throw new TidelogError("invalid_event", "An event has delay or deliverAt, not both");
    const due = new Date(Date.now() + milliseconds(value.delay, "delay"));
    if (!(due.getUTCFullYear() <= 9999)) throw invalid("delay", "a duration that ends by the year 9999", value.delay);
    members.set("deliverat", JSON.stringify(due));
    members.delete("delay");
  }
  return joinMembers(members);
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
  if (!JSON_MEDIA.test(media) && !JSON_LINES.test(media) && !UNDECLARED.includes(media)) {
    throw new TidelogError(
      "unsupported_media_type",
      `Events cannot be read from ${quote(media)}: send JSON, NDJSON, or a CloudEvent with its ce- headers`,
    );
  }
  const body = decodeText(await readBytes(request), charsetOf(request));
  if (!body.trim())
    throw new TidelogError("invalid_json", 'The body is empty: send an event such as {"type": "a", "data": 1}');
  return parseSequence(body).map((parsed, at) => {
    const { value } = parsed;
    if (isStructured) demandAttributes((name) => isRecord(value) && value[name] != null, `CloudEvent ${at + 1}`);
    return oneLine(withoutAliases(parsed));
  });
}
