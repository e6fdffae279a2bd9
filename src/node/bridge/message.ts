import { type CloudEvent, checkDraft } from "../../protocol/envelope.ts";
import { TidelogError } from "../../protocol/errors.ts";
import { isRecord, parseJson } from "../../protocol/json.ts";
import { joinMembers, jsonMembers, oneLine } from "../../protocol/raw-json.ts";
import type { BridgeMessage } from "./contract.ts";

/** What an event's JSON has that its parsed form may have lost. */
export function textsOf(json: string): Omit<BridgeMessage, "event"> {
  const members = jsonMembers(json);
  const long = [...members].filter(
    ([name, text]) => name !== "data" && Math.abs(Number(text)) > Number.MAX_SAFE_INTEGER,
  );
  return { dataText: members.get("data"), ...(long.length > 0 && { integerTexts: Object.fromEntries(long) }) };
}

/** An attribute's digits as they came, if they are too many for a number and it has not been changed. */
export function digitsOf({ event, integerTexts }: BridgeMessage, name: string): string | undefined {
  const text = integerTexts?.[name];
  return Number(text) === event[name] ? text : undefined;
}

/** The event in the CloudEvents JSON format, on one line. */
export function toJson(message: BridgeMessage): string {
  const { event, dataText, integerTexts } = message;
  let json = JSON.stringify(dataText === undefined ? event : { ...event, data: undefined });
  if (integerTexts) {
    json = joinMembers(Array.from(jsonMembers(json), ([name, text]) => [name, digitsOf(message, name) ?? text]));
  }
  return dataText === undefined ? json : `${json.slice(0, -1)},"data":${oneLine(dataText)}}`;
}

/** Checks an event, and takes from `defaults` each attribute that it lacks. */
export function completeEvent(given: Record<string, unknown>, defaults: Partial<CloudEvent>): CloudEvent {
  const event: Record<string, unknown> = { ...given };
  for (const [name, value] of Object.entries({ specversion: "1.0", ...defaults })) {
    if (value !== undefined) event[name] ??= value;
  }
  return checkDraft(event) as CloudEvent;
}

export function fromJson(text: string, defaults: Partial<CloudEvent>): BridgeMessage {
  const given = parseJson(text, "The event");
  if (!isRecord(given)) throw new TidelogError("invalid_event", "The event is not a JSON object");
  return { event: completeEvent(given, defaults), ...textsOf(text) };
}
