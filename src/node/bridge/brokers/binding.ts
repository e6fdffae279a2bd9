// Events as brokers' messages, by the CloudEvents bindings for Kafka and NATS, which differ only in their headers.

import { fromBase64, toBase64 } from "../../../protocol/base64.ts";
import { type CloudEvent, MESSAGE_TYPE } from "../../../protocol/envelope.ts";
import { TidelogError } from "../../../protocol/errors.ts";
import { parseJson } from "../../../protocol/json.ts";
import type { BridgeMessage } from "../contract.ts";
import { completeEvent, digitsOf, fromJson, toJson } from "../message.ts";
import { type Header, keepHeaders, keptHeaders, utf8 } from "./headers.ts";

export interface Binding {
  /** Before an attribute's name, in a header's. */
  prefix: string;
  /** The header for `datacontenttype`. */
  contentType: string;
  escape(value: string): string;
  unescape(value: string): string;
}

export interface BrokerMessage {
  headers: Header[];
  body: Uint8Array | undefined;
}

export interface EncodingOptions {
  /**
   * `"binary"`, the default, puts the data in the body and the attributes in headers. `"structured"` puts the whole
   * event in the body, as JSON.
   */
  mode?: "binary" | "structured";
}

export const KAFKA_BINDING: Binding = { prefix: "ce_", contentType: "content-type", escape: String, unescape: String };

const JSON_MEDIA = /^\s*[^/;]+\/([^;]+\+)?json\s*(;|$)/i;
const TEXT_MEDIA = /^\s*(text\/|[^/;]+\/([^;]+\+)?xml\s*(;|$))/i;
const STRUCTURED = /^\s*application\/cloudevents/i;
const WHOLE_NUMBERS = ["dataversion", "expectedversion"];

const bytesOf = (text: string): Uint8Array => new TextEncoder().encode(text);

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** The members that carry a body. Without a media type, it is JSON if it parses, else text if it is UTF-8. */
function dataOf(body: Uint8Array, media: string | undefined): [Partial<CloudEvent>, string?] {
  const text = utf8(body);
  if (media === undefined ? text !== undefined && isJson(text) : JSON_MEDIA.test(media)) {
    if (text === undefined) throw new TidelogError("invalid_json", "The body is declared as JSON, and is not UTF-8");
    const json = text.replace(/^\uFEFF/, "");
    return [{ data: parseJson(json, "The body") }, json];
  }
  if (text !== undefined && (media === undefined || TEXT_MEDIA.test(media))) {
    return [{ data: text, datacontenttype: media ?? "text/plain" }];
  }
  return [{ data_base64: toBase64(body) }];
}

/** `defaults` are for the attributes that the message lacks: all of them, if it is not a CloudEvent. */
export function decode(
  { headers, body }: BrokerMessage,
  binding: Binding,
  defaults: Partial<CloudEvent>,
): BridgeMessage {
  const attributes: Record<string, unknown> = Object.create(null);
  const others: Header[] = [];
  let media: string | undefined;
  for (const [header, raw] of headers) {
    const name = header.toLowerCase();
    const value = typeof raw === "string" ? raw : utf8(raw);
    const attribute = name.startsWith(binding.prefix) && name.slice(binding.prefix.length);
    if (attribute && value === undefined) throw new TidelogError("invalid_event", `The header ${name} is not UTF-8`);
    if (attribute) attributes[attribute] = binding.unescape(value as string);
    else if (name === "content-type") media = value;
    else if (name === "traceparent" || name === "tracestate") attributes[name] ??= value;
    else others.push([header, value ?? raw]);
  }
  for (const name of WHOLE_NUMBERS)
    if (/^\d+$/.test(`${attributes[name]}`)) attributes[name] = Number(attributes[name]);
  const kept = { ...defaults, ...keepHeaders(others) };
  // A position is unique only within its broker, so the id and the source are taken together or not at all.
  if (attributes.id === undefined) delete attributes.source;

  const text = body && utf8(body);
  const isDeclared = STRUCTURED.test(media ?? "") && JSON_MEDIA.test(media ?? "");
  // Senders to NATS before 2.2 had no headers to declare it with.
  const isEvident = !media && !attributes.specversion && text?.includes('"specversion"') && isEventText(text);
  if (isDeclared || isEvident) return fromJson(text ?? "", { ...kept, ...(attributes as Partial<CloudEvent>) });

  media = (attributes.datacontenttype as string | undefined) ?? media;
  const [data, dataText] = body?.length || (body && media && !JSON_MEDIA.test(media)) ? dataOf(body, media) : [{}];
  const given = { ...attributes, data: undefined, ...(media && { datacontenttype: media }), ...data };
  return { event: completeEvent(given, { ...kept, type: kept.type ?? MESSAGE_TYPE }), dataText };
}

function isEventText(text: string): boolean {
  return isJson(text) && JSON.parse(text)?.specversion === "1.0";
}

function bodyOf({ event, dataText }: BridgeMessage): [body?: Uint8Array, media?: string] {
  const { data, data_base64, datacontenttype: media } = event;
  if (data_base64 != null) return [fromBase64(data_base64), media ?? "application/octet-stream"];
  if (data === undefined) return [undefined, media];
  if (typeof data === "string" && media && !JSON_MEDIA.test(media)) return [bytesOf(data), media];
  return [bytesOf(dataText ?? JSON.stringify(data)), media ?? "application/json"];
}

export function encode(message: BridgeMessage, binding: Binding, mode: EncodingOptions["mode"]): BrokerMessage {
  const { data, data_base64, datacontenttype, tidelogheaders, ...attributes } = message.event;
  const headers = keptHeaders(tidelogheaders);
  // Tracing libraries look for these under their own names.
  for (const name of ["traceparent", "tracestate"]) {
    if (typeof attributes[name] === "string" && /^[ -~]+$/.test(attributes[name]))
      headers.push([name, attributes[name]]);
  }
  // Data that claims to be an event goes inside its own, or a reader would take its attributes for the true ones.
  if (mode === "structured" || STRUCTURED.test(datacontenttype ?? "")) {
    return { headers: [...headers, ["content-type", "application/cloudevents+json"]], body: bytesOf(toJson(message)) };
  }
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) headers.push([binding.prefix + name, binding.escape(digitsOf(message, name) ?? `${value}`)]);
  }
  const [body, media] = bodyOf(message);
  if (media) headers.push([binding.contentType, binding.escape(media)]);
  return { headers, body };
}
