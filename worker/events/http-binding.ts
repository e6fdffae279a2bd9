// The CloudEvents HTTP binding, and plain JSON beside it. Every form becomes one line of JSON for each event.

import { toBase64 } from "../../src/protocol/base64.ts";
import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { isRecord, parseJson } from "../../src/protocol/json.ts";
import { joinMembers, jsonMembers, oneLine, splitJson } from "../../src/protocol/raw-json.ts";
import { decodeText } from "../../src/protocol/text.ts";
import { charsetOf, mediaTypeOf, readBytes } from "../http/body.ts";

/** What `curl -d` and `fetch` send when they are told nothing. The body is then taken for what it looks like. */
const UNDECLARED = ["", "application/x-www-form-urlencoded", "text/plain"];
const JSON_LINES = /^application\/(x-)?(ndjson|jsonl|jsonlines)$/;
const JSON_MEDIA = /^(application|text)\/(.+\+)?json$/;
const REQUIRED = ["specversion", "id", "source", "type"];
const WHOLE_NUMBERS = ["expectedversion", "dataversion"];
/** In plain JSON, the names of the client's options stand for their attributes. */
const ALIASES = { key: "partitionkey", expectedVersion: "expectedversion", deliverAt: "deliverat" };

interface Parsed {
  text: string;
  value: unknown;
}

function demandAttributes(has: (name: string) => boolean, what: string): void {
  const missing = REQUIRED.filter((name) => !has(name));
  if (missing.length > 0) throw new TidelogError("invalid_event", `${what} lacks ${missing.join(", ")}`);
}

function flatten({ text, value }: Parsed): Parsed[] {
  if (!Array.isArray(value)) return [{ text, value }];
  return splitJson(text).map((element, at) => ({ text: element, value: value[at] }));
}

function parseLines(body: string): Parsed[] {
  const parse = (text: string, at: number): Parsed[] =>
    text.trim() ? flatten({ text, value: parseJson(text, `Line ${at + 1}`) }) : [];
  return body.split(/\r\n|\r|\n/).flatMap(parse);
}

/** One JSON value or, if the first line is an object by itself, one a line. */
function parseBody(body: string): Parsed[] {
  try {
    return flatten({ text: body, value: parseJson(body, "The body") });
  } catch (error) {
    const [first = "", second] = body.trim().split(/[\r\n]+/, 2);
    if (second === undefined || !first.startsWith("{") || !first.trimEnd().endsWith("}")) throw error;
    return parseLines(body);
  }
}

function withoutAliases({ text, value }: Parsed): string {
  const used =
    isRecord(value) && !("specversion" in value) ? Object.entries(ALIASES).filter(([alias]) => alias in value) : [];
  if (used.length === 0) return text;
  const members = jsonMembers(text);
  for (const [alias, name] of used) {
    members.set(name, members.get(alias) as string);
    members.delete(alias);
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

function dataMember(request: Request, bytes: Uint8Array): [string, string] {
  const media = mediaTypeOf(request.headers.get("content-type"));
  const text = (): string => decodeText(bytes, charsetOf(request));
  const json = (): [string, string] => {
    const body = text();
    parseJson(body, "The body");
    return ["data", oneLine(body)];
  };
  if (JSON_MEDIA.test(media)) return json();
  try {
    if (media.startsWith("text/")) return ["data", JSON.stringify(text())];
    if (UNDECLARED.includes(media)) return json();
  } catch {
    // It is not what it seemed, and is kept as the bytes that it is.
  }
  return ["data_base64", `"${toBase64(bytes)}"`];
}

function binaryMode(request: Request, bytes: Uint8Array): string {
  const members = new Map<string, string>();
  for (const [header, raw] of request.headers) {
    if (!header.startsWith("ce-")) continue;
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
  return (JSON_LINES.test(media) ? parseLines(body) : parseBody(body)).map((parsed, at) => {
    const { value } = parsed;
    if (isStructured) demandAttributes((name) => isRecord(value) && value[name] != null, `CloudEvent ${at + 1}`);
    return oneLine(withoutAliases(parsed));
  });
}
