import { type ChangeMessage, type ControlMessage, checkMessage } from "../../../src/protocol/changes.ts";
import {
  type CloudEvent,
  checkDraft,
  checkEventSize,
  type Draft,
  isEvent,
  MESSAGE_TYPE,
  producedId,
} from "../../../src/protocol/envelope.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { checkDepth, parseJson } from "../../../src/protocol/json.ts";
import { MAX_DEPTH, MAX_REQUEST_EVENTS, STAMP_BYTES } from "../../../src/protocol/limits.ts";
import { randomId } from "../../../src/protocol/names.ts";
import type { Offset } from "../../../src/protocol/offset.ts";
import { joinMembers, jsonMembers, oneLine, splitJson } from "../../../src/protocol/raw-json.ts";

/** Every stored event starts with this, and no other message can. */
const EVENT_START = '{"specversion":"1.0",';
/** Attributes that are not stored as they were sent. */
const REPLACED = ["specversion", "authid", "offset", "expectedversion", "deliverat"];
const FILLED_IN = ["id", "source", "time"];

/** A JSON message on the append path: checked, and if it is an event, stamped. */
export interface Message {
  /** What is stored. */
  text: string;
  /** Absent for a message that is not an event. It keeps `expectedversion` and `deliverat`, which `text` does not. */
  event?: CloudEvent & Draft;
  /** The publisher chose the id, so it is looked up and remembered. */
  hasOwnId?: boolean;
  /** What came of its screening. A duplicate is not judged. */
  verdict?: "accepted" | "duplicate" | TidelogError;
  /** It came in a bundle, which is how a page writes to collections. */
  isBundled?: true;
  /** It is the first event of a stream, and was made by the topic. */
  opensStream?: true;
  /** Its judge has changed it. */
  isRewritten?: true;
}

export interface StamperOptions {
  topic: string;
  subject: string;
  /** Take a message with no `specversion` as it is, as Durable Streams does, rather than as an event's attributes. */
  anyJson?: boolean;
  /** For an import: keep `authid`, and do not deduplicate by id. */
  verbatim?: boolean;
}

function defaultSource(topic: string): string {
  return `/${encodeURIComponent(topic).replaceAll("%2F", "/")}`;
}

/** The members of an event after its opening brace, without those that the server writes. `data` keeps its text. */
function ownMembers(text: string, event: Draft): string {
  const plain =
    event.authid === undefined &&
    event.offset === undefined &&
    event.expectedversion === undefined &&
    event.deliverat === undefined &&
    event.id !== null &&
    event.source !== null &&
    event.time !== null;
  if (plain && event.specversion === undefined && text[0] === "{") return text.slice(1);
  const members = jsonMembers(text);
  for (const name of REPLACED) members.delete(name);
  for (const name of FILLED_IN) if (event[name] === null) members.delete(name);
  return joinMembers(members).slice(1);
}

/** The stored text of an event's members. In an object, a name made of digits would come before `specversion`. */
export function eventText(members: Map<string, string>): string {
  return joinMembers(new Map([["specversion", '"1.0"'], ...members]));
}

/** An error about one event, as one about the batch that it is in. */
export function inBatch(error: TidelogError, index: number, count: number): TidelogError {
  if (count === 1) return error;
  const { code, message, retryable, details } = error;
  return new TidelogError(code, `Event ${index + 1} of ${count}: ${message}`, {
    retryable,
    details: { ...details, index },
  });
}

/** Checks and stamps the messages of one request. */
export class Stamper {
  readonly #options: StamperOptions;
  readonly #source: string;
  readonly #time = new Date().toISOString();
  readonly #sourceMember: string;
  readonly #timeMember = `"time":"${this.#time}",`;
  readonly #authMember: string;

  constructor(options: StamperOptions) {
    this.#options = options;
    this.#source = defaultSource(options.topic);
    this.#sourceMember = `"source":${JSON.stringify(this.#source)},`;
    this.#authMember = options.subject ? `"authid":${JSON.stringify(options.subject)},` : "";
  }

  /** `json` is one message. `id`, which must need no escaping, is for an event that has none. */
  stamp(json: string, id: string): Message {
    const { anyJson, verbatim, subject } = this.#options;
    checkEventSize(json, verbatim ? STAMP_BYTES : 0);
    const value = parseJson(json, "An event");
    // Rows, exports and SSE all take a line break for the end of a message.
    const text = json.includes("\n") || json.includes("\r") ? oneLine(json) : json;
    const asEvent = !(anyJson || verbatim) || isEvent(value);
    // Each level takes two characters.
    if (text.length > 2 * MAX_DEPTH) checkDepth(value, "data", asEvent ? 1 : 0);
    if (!asEvent) return { text };

    const event = checkDraft(value);
    const members = ownMembers(text, event);
    const hasOwnId = event.id != null && !verbatim;
    let stamps = EVENT_START;
    if (event.id == null) stamps += `"id":"${id}",`;
    if (event.source == null) stamps += this.#sourceMember;
    if (event.time == null) stamps += this.#timeMember;
    if (!verbatim) stamps += this.#authMember;
    else if (event.authid != null) stamps += `"authid":${JSON.stringify(event.authid)},`;
    event.id ??= id;
    event.source ??= this.#source;
    event.time ??= this.#time;
    if (!verbatim) event.authid = subject || undefined;
    return { text: stamps + members, event: event as CloudEvent, hasOwnId };
  }

  /** Stamps a batch that is stored all or not at all. An error says which event is at fault. */
  stampAll(lines: string[], idOf: (index: number) => string): Message[] {
    return lines.map((line, index) => {
      try {
        return this.stamp(line, idOf(index));
      } catch (error) {
        throw error instanceof TidelogError ? inBatch(error, index, lines.length) : error;
      }
    });
  }
}

/** Stamps one caller's batch. Events with no id get theirs from `producer`. */
export function stampLines(topic: string, subject: string, lines: string[], producer = randomId()): Message[] {
  return new Stamper({ topic, subject }).stampAll(lines, (index) => producedId(producer, index + 1));
}

/** The messages of a bundle, checked. */
export function unbundle(topic: string, line: string): Message[] {
  const { data } = parseJson(line, "A bundle") as { data?: unknown };
  if (!Array.isArray(data) || data.length === 0 || data.some(isEvent)) {
    throw new TidelogError(
      "invalid_event",
      "A bundle's data must be a list of one or more messages that are not events",
    );
  }
  checkEventCount(data.length);
  const texts = splitJson(jsonMembers(line).get("data") as string);
  const messages = new Stamper({ topic, subject: "", anyJson: true }).stampAll(texts, () => "");
  return messages.map(({ text }) => ({ text, isBundled: true }));
}

export function checkEventCount(count: number, most: number = MAX_REQUEST_EVENTS): void {
  if (count <= most) return;
  throw new TidelogError("too_large", `A request may have ${most} events at most: send several`);
}

export function sizeOf(lines: string[]): number {
  return lines.reduce((size, line) => size + line.length, 0);
}

/** A stored message parsed, if it is an event. */
export function parseEvent(text: string): CloudEvent | undefined {
  return text.startsWith(EVENT_START) ? JSON.parse(text) : undefined;
}

/** A stored message, if it is one of the State Protocol. Readers skip any other. */
export function parseMessage(text: string): ChangeMessage | ControlMessage | undefined {
  if (!text.includes("headers") && !text.includes("\\u")) return undefined;
  try {
    const message = JSON.parse(text);
    return isEvent(message) ? undefined : checkMessage(message);
  } catch {
    return undefined;
  }
}

/** False only for a message that has no key, which is much quicker to tell than to parse. An escape could spell one. */
export function mayHaveKey(text: string): boolean {
  return text.includes("partitionkey") || text.includes("\\u");
}

/** A stored message as HTTP readers get it: an event with its `offset`, and its `data` exactly as it came. */
export function presentEvent(text: string, offset: Offset, topic: string): string {
  const members = text.startsWith(EVENT_START)
    ? text.slice(1)
    : `${EVENT_START.slice(1)}"id":"${offset}","source":${JSON.stringify(defaultSource(topic))},"type":"${MESSAGE_TYPE}","data":${text}}`;
  return `{"offset":"${offset}",${members}`;
}
