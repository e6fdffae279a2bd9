import { toBase64 } from "./base64.ts";
import { type Duration, milliseconds } from "./duration.ts";
import { checkAttributes, checkEventSize, type Draft } from "./envelope.ts";
import { messageOf, quote, TidelogError } from "./errors.ts";
import { checkJsonValue } from "./json.ts";

/** Either of these has the event appended later, once, and never early. */
export interface ScheduleOptions {
  deliverAt?: Date | number | string;
  /** From the time of the call. A client counts it on the server's clock. */
  delay?: Duration;
}

/** What can be said about an event besides its type and data, in a page or in the Worker. */
export interface EventOptions extends ScheduleOptions {
  /** The topic stores one event with this id, within its deduplication window. By default an id is made up. */
  id?: string;
  /** Events with one key keep their order in groups and partitions, and replace each other under compaction. */
  key?: string;
  subject?: string;
  /** Further CloudEvents attributes, named in lower-case letters and digits. */
  attributes?: Record<string, string | number | boolean | undefined>;
  /** Append only if the key is at this version; 0 for a new key. */
  expectedVersion?: number;
}

export function timestamp(time: Date | number | string, name: string): string {
  // It is `null` for an invalid date.
  const text = new Date(time).toJSON();
  if (text) return text;
  throw new TidelogError("invalid_argument", `${name} must be a valid time, not ${quote(`${time}`)}`);
}

export function toDraft(type: string, data: unknown, options: EventOptions = {}): Draft {
  const { id, key, subject, expectedVersion, deliverAt, delay, attributes } = options;
  if (deliverAt !== undefined && delay !== undefined) {
    throw new TidelogError("invalid_argument", "Give deliverAt or a delay, not both");
  }
  const due = delay === undefined ? deliverAt : Date.now() + milliseconds(delay, "delay");
  const draft: Draft = attributes ? { ...attributes, type, data } : { type, data };
  if (id !== undefined) draft.id = id;
  if (key !== undefined) draft.partitionkey = key;
  if (subject !== undefined) draft.subject = subject;
  if (expectedVersion !== undefined) draft.expectedversion = expectedVersion;
  if (due !== undefined) draft.deliverat = timestamp(due, "deliverAt");
  return draft;
}

/** The line of JSON for a draft, with bytes in base64. Refuses what the server would, and what JSON cannot carry. */
export function encodeDraft(draft: Draft): string {
  const { data } = draft;
  const event = data instanceof Uint8Array ? { ...draft, data: undefined, data_base64: toBase64(data) } : draft;
  checkJsonValue(checkAttributes(event).data, "data");
  let line: string;
  try {
    line = JSON.stringify(event);
  } catch (cause) {
    // What a `toJSON` method returns or throws is seen only here.
    throw new TidelogError("invalid_event", `data is not JSON: ${messageOf(cause)}`, { cause });
  }
  checkEventSize(line);
  return line;
}
