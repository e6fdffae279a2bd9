import { type CloudEvent, checkDraft } from "../../protocol/envelope.ts";
import { TidelogError } from "../../protocol/errors.ts";
import { isRecord, parseJson } from "../../protocol/json.ts";
import { jsonMembers, oneLine } from "../../protocol/raw-json.ts";
import type { BridgeMessage } from "./contract.ts";

/** The event in the CloudEvents JSON format, on one line. */
export function toJson({ event, dataText }: BridgeMessage): string {
  if (dataText === undefined) return JSON.stringify(event);
  return `${JSON.stringify({ ...event, data: undefined }).slice(0, -1)},"data":${oneLine(dataText)}}`;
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
  return { event: completeEvent(given, defaults), dataText: jsonMembers(text).get("data") };
}
