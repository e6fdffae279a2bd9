// A message as a rule's hook sees it, and back.

import { fromBase64 } from "../../../src/protocol/base64.ts";
import { encodeDraft } from "../../../src/protocol/draft.ts";
import { type CloudEvent, type Draft, isEvent, MESSAGE_TYPE } from "../../../src/protocol/envelope.ts";
import { jsonMembers } from "../../../src/protocol/raw-json.ts";
import { eventText, type Message } from "../../kernel/index.ts";
import type { RuleEvent } from "./options.ts";

/** A message as readers get it. */
export function asCloudEvent({ event, text }: Message): CloudEvent & Draft {
  return event ?? ({ id: "", type: MESSAGE_TYPE, data: JSON.parse(text) } as CloudEvent);
}

export function toRuleEvent(event: CloudEvent & Draft): RuleEvent {
  const { type, data, data_base64: bytes, id, partitionkey, subject, time, deliverat, ...rest } = event;
  const { specversion: _s, source: _o, authid: _a, expectedversion: _e, offset: _f, ...attributes } = rest;
  return {
    type,
    data: bytes == null ? data : fromBase64(bytes),
    key: partitionkey ?? undefined,
    subject: subject ?? undefined,
    time,
    attributes,
    id,
    deliverAt: deliverat ?? undefined,
  };
}

/** A copy of parsed JSON, or of an event made from it. It is several times quicker than `structuredClone`. */
export function copyOf<T>(value: T): T {
  if (typeof value !== "object" || value === null) return value;
  if (value instanceof Uint8Array) return value.slice() as T;
  if (Array.isArray(value)) return value.map(copyOf) as T;
  const copy = { ...value };
  for (const key in copy) if (typeof copy[key] === "object") copy[key] = copyOf(copy[key]);
  return copy;
}

/** Whether a hook has left a value as it was when `before` was copied from it. */
export function isUntouched(before: unknown, value: unknown): boolean {
  if (typeof before !== "object" || before === null || typeof value !== "object" || value === null)
    return before === value;
  if (Object.getPrototypeOf(before) !== Object.getPrototypeOf(value)) return false;
  if (before instanceof Uint8Array || Array.isArray(before)) {
    const list = value as unknown[];
    return before.length === list.length && (before as unknown[]).every((each, at) => isUntouched(each, list[at]));
  }
  const members = value as Record<string, unknown>;
  const keys = Object.keys(before);
  const isSame = (key: string): boolean => isUntouched((before as typeof members)[key], members[key]);
  return keys.length === Object.keys(members).length && keys.every((key) => Object.hasOwn(members, key) && isSame(key));
}

/** Makes `message` what the hook has left in `event`. What it has not touched keeps every digit. */
export function rewrite(message: Message, { type, data, key, subject, time, attributes }: RuleEvent): void {
  message.isRewritten = true;
  if (!message.event) {
    if (type !== MESSAGE_TYPE || data === undefined || isEvent(data))
      throw new Error("A message cannot become an event");
    message.text = jsonMembers(encodeDraft({ type, data })).get("data") as string;
    return;
  }
  const { id, source, authid, deliverat, expectedversion, partitionkey } = message.event;
  if (expectedversion != null && key !== partitionkey) throw new Error("An event that expects a version keeps its key");
  const unstored = { deliverat: undefined, expectedversion: undefined, offset: undefined, data_base64: undefined };
  const fixed = { specversion: "1.0", id, source, authid } as const;
  const members = jsonMembers(
    encodeDraft({
      ...fixed,
      ...{ ...attributes, ...fixed },
      ...unstored,
      time,
      type,
      subject,
      partitionkey: key,
      data,
    }),
  );
  for (const [name, sent] of jsonMembers(message.text)) {
    if (JSON.stringify(JSON.parse(sent)) === members.get(name)) members.set(name, sent);
  }
  message.text = eventText(members);
  message.event = { ...JSON.parse(message.text), deliverat, expectedversion };
}
