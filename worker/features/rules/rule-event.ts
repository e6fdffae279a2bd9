// A message as a rule's hook sees it, and back.

import { fromBase64, toBase64 } from "../../../src/protocol/base64.ts";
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

/** Text that differs if the hook has changed anything. */
export function fingerprint(event: RuleEvent): string {
  const { data } = event;
  return JSON.stringify(data instanceof Uint8Array ? { ...event, data: undefined, bytes: toBase64(data) } : event);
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
