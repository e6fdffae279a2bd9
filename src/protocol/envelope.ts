import { quote, TidelogError } from "./errors.ts";
import { exceedsBytes, isRecord } from "./json.ts";
import { MAX_ATTRIBUTE_CHARS, MAX_EVENT_BYTES } from "./limits.ts";

/** An event as it is stored: a CloudEvents 1.0 JSON object. */
export interface CloudEvent<Data = unknown> {
  specversion: "1.0";
  id: string;
  source: string;
  type: string;
  time?: string;
  subject?: string;
  datacontenttype?: string;
  dataschema?: string;
  data?: Data;
  data_base64?: string;
  /** The API's `key`. */
  partitionkey?: string;
  correlationid?: string;
  causationid?: string;
  traceparent?: string;
  /** The subject of the token that published it. Only the server sets it. */
  authid?: string;
  /** The version of the shape of `data`; 1 if absent. */
  dataversion?: number;
  [extension: string]: unknown;
}

/** An event on its way in. The append path fills in the rest, and takes the two instructions off. */
export interface Draft<Data = unknown> extends Partial<CloudEvent<Data>> {
  type: string;
  /** Append only if the event's key is at this version. */
  expectedversion?: number;
  /** Append at this RFC 3339 time rather than now. */
  deliverat?: string;
}

/** The type that readers see on a message that is not an event. */
export const MESSAGE_TYPE = "message";

const TEXT_ATTRIBUTES = ["type", "id", "source", "subject", "partitionkey", "datacontenttype", "dataschema"];
const RFC_3339 = /^\d{4}-\d\d-\d\d[Tt](?!24)\d\d:\d\d:\d\d(\.\d+)?([Zz]|[+-]\d\d:\d\d)$/;

export function isTimestamp(value: unknown): value is string {
  if (typeof value !== "string" || !RFC_3339.test(value) || Number.isNaN(Date.parse(value))) return false;
  // V8 takes 30 February for a day in March, and the readers of other languages refuse it.
  return new Date(value.slice(0, 10)).getUTCDate() === Number(value.slice(8, 10));
}

/** Whether a message in a JSON topic is an event. */
export function isEvent(message: unknown): message is CloudEvent {
  return "specversion" in Object(message);
}

/** What an attribute must be, if `value` is not that. */
function demandOn(name: string, value: unknown): string | false {
  if (TEXT_ATTRIBUTES.includes(name)) {
    // Half a surrogate pair has no UTF-8, so two such keys would be one key in an index.
    const fits = typeof value === "string" && value.length <= MAX_ATTRIBUTE_CHARS && /^\P{Cs}+$/u.test(value);
    return !fits && `a string of 1 to ${MAX_ATTRIBUTE_CHARS} whole characters`;
  }
  if (name === "specversion") return value !== "1.0" && '"1.0"';
  if (name === "time" || name === "deliverat") return !isTimestamp(value) && "an RFC 3339 time";
  if (name === "expectedversion" || name === "dataversion") {
    return !(Number.isSafeInteger(value) && (value as number) >= 0) && "a whole number";
  }
  if (name === "data_base64") {
    return !(typeof value === "string" && value.length % 4 === 0 && /^[A-Za-z0-9+/]*={0,2}$/.test(value)) && "base64";
  }
  if (!/^[a-z0-9]+$/.test(name)) return "named in lower-case letters and digits, or go inside data";
  const fits = typeof value === "string" || typeof value === "boolean" || Number.isInteger(value);
  return !fits && "a string, a boolean or an integer, or go inside data";
}

function refuse(message: string): never {
  throw new TidelogError("invalid_event", message);
}

/** Checks an event's attributes. As in CloudEvents, one that is `null` is unset. */
export function checkDraft(event: unknown): Draft {
  if (!isRecord(event)) refuse('An event must be an object, such as {"type": "order.placed", "data": {}}');
  return checkAttributes(event);
}

/** The same for what is known to be an object. */
export function checkAttributes(event: Record<string, unknown>): Draft {
  if (event.type == null) refuse("An event needs a type");
  for (const name in event) {
    const value = event[name];
    const demand = name !== "data" && value != null && demandOn(name, value);
    if (demand) refuse(`The attribute ${quote(name)} must be ${demand} (it is ${quote(value)})`);
  }
  if (event.data_base64 != null && event.data != null) refuse("An event has data or data_base64, not both");
  return event as Draft;
}

export function checkEventSize(text: string, spare = 0): void {
  if (exceedsBytes(text, MAX_EVENT_BYTES + spare)) {
    throw new TidelogError("too_large", `An event may be ${MAX_EVENT_BYTES / 1024} KiB at most: publish a reference`);
  }
}

/** The id of an event whose publisher chose none. Both sides can work it out, so it is never sent or indexed. */
export function producedId(producer: string, seq: number): string {
  return `${producer}-${seq}`;
}
