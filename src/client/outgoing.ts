import { Event } from "../events/event.ts";
import type { EventTarget } from "../events/event-target.ts";
import { BUBBLES, CANCELABLE } from "../events/flags.ts";
import { isThenable } from "../events/propagation.ts";
import { toBase64 } from "../protocol/base64.ts";
import { type Duration, milliseconds } from "../protocol/duration.ts";
import { checkDraft, checkEventSize, type Draft } from "../protocol/envelope.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { checkJsonValue } from "../protocol/json.ts";
import type { TopicSchema } from "./topic-schema.ts";

/** What can be said about an event besides its type and data. */
export interface EventOptions {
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

/** Either of these has the event appended later, once, and never early. */
export interface ScheduleOptions {
  deliverAt?: Date | number | string;
  /** From the time of the call, by this device's clock. */
  delay?: Duration;
}

/** What listeners on an `outgoing` target see besides `type` and `data`. */
export interface Outgoing {
  readonly topic: string;
  /** The event's attributes. What a listener sets here is sent. */
  readonly attributes: Draft;
}

/** An event that has been checked, as it is sent. */
export interface EventLine {
  line: string;
  /** Its id, if it has one of its own. */
  id: string | undefined;
}

export function timestamp(time: Date | number | string, name: string): string {
  const date = new Date(time);
  if (!Number.isNaN(date.getTime())) return date.toISOString();
  throw new TidelogError("invalid_argument", `${name} must be a valid time, not ${quote(`${time}`)}`);
}

function toLine(draft: Draft): EventLine {
  const { data } = draft;
  const event = data instanceof Uint8Array ? { ...draft, data: undefined, data_base64: toBase64(data) } : draft;
  checkDraft(event);
  checkJsonValue(event.data, "data");
  const line = JSON.stringify(event);
  checkEventSize(line);
  return { line, id: event.id ?? undefined };
}

/** Takes an event through `outgoing`, the schema and the checks. It is a promise only if the schema is async. */
export function prepareEvent(
  { name: topic, schema }: { name: string; schema?: TopicSchema },
  outgoing: EventTarget | undefined,
  type: string,
  data: unknown,
  options: EventOptions & ScheduleOptions,
): EventLine | Promise<EventLine> {
  const { id, key, subject, expectedVersion, delay } = options;
  const due = delay === undefined ? options.deliverAt : Date.now() + milliseconds(delay, "delay");
  const draft: Draft = options.attributes ? { ...options.attributes, type, data } : { type, data };
  if (id !== undefined) draft.id = id;
  if (key !== undefined) draft.partitionkey = key;
  if (subject !== undefined) draft.subject = subject;
  if (expectedVersion !== undefined) draft.expectedversion = expectedVersion;
  if (due !== undefined) draft.deliverat = timestamp(due, "deliverAt");
  if (outgoing) {
    const event = Object.assign(new Event(type, undefined, data, BUBBLES | CANCELABLE), { topic, attributes: draft });
    if (!outgoing.dispatchEvent(event)) {
      throw new TidelogError("vetoed", `A listener on outgoing prevented ${quote(type)} from being sent`);
    }
  }
  const shaped = schema ? schema.outgoing(draft) : draft;
  return isThenable(shaped) ? Promise.resolve(shaped).then(toLine) : toLine(shaped);
}
