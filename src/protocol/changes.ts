// The messages of the Durable Streams State Protocol.

import { quote, TidelogError } from "./errors.ts";
import { isRecord } from "./json.ts";

/** `upsert` is not in the protocol's text, but its reference library writes it. */
const OPERATIONS = ["insert", "update", "upsert", "delete"] as const;
const CONTROLS = ["snapshot-start", "snapshot-end", "reset"] as const;

export interface ChangeMessage {
  type: string;
  key: string;
  value?: unknown;
  headers: { operation: (typeof OPERATIONS)[number]; txid?: string; timestamp?: string };
}

/** Some fields of a row. It is not in the protocol: the topic stores it as an `update` with the whole value. */
export interface PatchMessage extends Omit<ChangeMessage, "headers"> {
  value: Record<string, unknown>;
  /** `unset` has the fields that are removed. */
  headers: Omit<ChangeMessage["headers"], "operation"> & { operation: "patch"; unset?: string[] };
}

/**
 * The `type` of the message by which a topic says that it is removing old deletes. Its value is `{ upTo }`, an offset.
 * A reader that has rows from before then, and had not read up to there, must start again.
 */
export const SWEPT_TYPE = "tidelog.swept";

export interface ControlMessage {
  headers: { control: (typeof CONTROLS)[number] };
}

export function isChange(message: ChangeMessage | ControlMessage): message is ChangeMessage {
  return "operation" in message.headers;
}

export function control(name: ControlMessage["headers"]["control"]): ControlMessage {
  return { headers: { control: name } };
}

export function isFilled(value: unknown): value is string {
  return typeof value === "string" && value !== "";
}

/** Checks a message from the log. */
export function checkMessage(message: unknown): ChangeMessage | ControlMessage {
  const refuse = (why: string): never => {
    throw new TidelogError("invalid_event", `This is not a State Protocol message: ${why}`);
  };
  if (!isRecord(message) || !isRecord(message.headers)) return refuse("it has no headers");
  const { operation, control } = message.headers;
  if (operation === undefined) {
    if (!CONTROLS.some((known) => known === control)) refuse(`it has no operation, and the control ${quote(control)}`);
  } else {
    if (!OPERATIONS.some((known) => known === operation)) refuse(`its operation is ${quote(operation)}`);
    if (!isFilled(message.type) || !isFilled(message.key)) refuse("its type and key must be text that is not empty");
    if (operation !== "delete" && message.value === undefined) refuse("it has no value");
  }
  return message as unknown as ChangeMessage | ControlMessage;
}

/** Whether it means to be a patch. If it does and is malformed, this throws. */
export function isPatch(message: unknown): message is PatchMessage {
  if (!isRecord(message) || !isRecord(message.headers) || message.headers.operation !== "patch") return false;
  const { unset = [] } = message.headers;
  checkMessage({ ...message, headers: { operation: "update" } });
  if (isRecord(message.value) && Array.isArray(unset) && unset.every((name) => typeof name === "string")) return true;
  throw new TidelogError("invalid_event", "A patch needs an object as its value, and a list of names in unset");
}
