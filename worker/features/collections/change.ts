// One change on its way into the log, where the row before it is known exactly.

import { isThenable } from "../../../src/events/propagation.ts";
import { type ChangeMessage, isChange, isPatch, type PatchMessage } from "../../../src/protocol/changes.ts";
import { type CloudEvent, checkEventSize, MESSAGE_TYPE } from "../../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { checkDepth, isRecord } from "../../../src/protocol/json.ts";
import { joinMembers, jsonMembers } from "../../../src/protocol/raw-json.ts";
import type { Scope } from "../../contract/index.ts";
import { type Message, type Placing, parseMessage } from "../../kernel/index.ts";
import { Hearing, type RowChange, ruleFor, violation } from "./needs.ts";
import type { RowIndex } from "./row-index.ts";

type Matched = NonNullable<ReturnType<typeof ruleFor>>;

/** A patch as an `update` with the whole value. It works on the texts, so every number keeps its digits. */
function merge(text: string, { type, key, headers }: PatchMessage, before: string | undefined): string {
  const row = `${quote(key)} in ${quote(type)}`;
  if (before === undefined) throw new TidelogError("not_found", `Cannot patch ${row}: there is no such row`);
  const stored = jsonMembers(before).get("value") as string;
  if (stored[0] !== "{") throw new TidelogError("conflict", `Cannot patch ${row}: its value is not an object`);
  const members = jsonMembers(text);
  const fields = new Map([...jsonMembers(stored), ...jsonMembers(members.get("value") as string)]);
  for (const name of headers.unset ?? []) fields.delete(name);
  members.set("value", joinMembers(fields));
  members.set("headers", JSON.stringify({ ...headers, operation: "update", unset: undefined }));
  return joinMembers(members);
}

/** The rule's schema has seen the message only as it was sent. */
function checkRewritten(text: string, matched: Matched | undefined): void {
  checkEventSize(text);
  const data = JSON.parse(text);
  checkDepth(data, "data", 0);
  let checked: unknown;
  try {
    checked = matched?.rule.schema?.incoming({ id: "", type: MESSAGE_TYPE, data } as CloudEvent);
  } catch (error) {
    violation(error);
  }
  if (!isThenable(checked)) return;
  checked.then(undefined, () => {});
  throw new TidelogError(
    "not_enabled",
    "A patch, or a value that acceptChange alters, needs a schema that is not async",
  );
}

function rowChange({ type, key, value, headers }: ChangeMessage, stored: string | undefined): RowChange {
  const before = stored && JSON.parse(stored).value;
  // The protocol lets an insert replace a row, so what the sender calls it is no guide.
  const operation = headers.operation === "delete" ? "delete" : stored ? "update" : "insert";
  return { operation, type, key, value: operation === "delete" ? undefined : (value as RowChange["value"]), before };
}

/** The message's text as the rule's `acceptChange` leaves it. */
function hear(topic: Scope, matched: Matched, index: RowIndex, text: string, placing: Placing): string {
  const message = parseMessage(text);
  if (!message || !(isChange(message) || message.headers.control === "reset")) return text;
  const change: RowChange = isChange(message)
    ? rowChange(message, index.textOf(message, placing))
    : { operation: "reset", type: "", key: "", value: undefined, before: undefined };
  const sent = JSON.stringify(change.value);
  const hearing = new Hearing(matched, topic.env, placing.caller);
  hearing.askNow("acceptChange", "a change", () =>
    topic.runHandler(() => matched.rule.acceptChange?.(change, hearing)),
  );
  try {
    const left = JSON.stringify(change.value);
    if (left === sent || sent === undefined) return text;
    if (!isRecord(change.value)) throw new Error("The value must stay an object");
    return joinMembers(jsonMembers(text).set("value", left));
  } catch (error) {
    throw hearing.failure("left a value that cannot be stored", error);
  }
}

/** Makes a patch whole, and holds the change against the rule. It throws to refuse. */
export function settleChange(topic: Scope, index: RowIndex, message: Message, placing: Placing): void {
  const matched = ruleFor(topic.name);
  const sent: unknown = JSON.parse(message.text);
  let text = isPatch(sent) ? merge(message.text, sent, index.textOf(sent, placing)) : message.text;
  if (text !== message.text) checkRewritten(text, matched);
  if (matched?.rule.acceptChange && !placing.caller.isTrusted) {
    const merged = text;
    text = hear(topic, matched, index, merged, placing);
    if (text !== merged) checkRewritten(text, matched);
  }
  message.text = text;
}
