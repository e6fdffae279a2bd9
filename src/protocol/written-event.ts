import { milliseconds } from "./duration.ts";
import { quote, TidelogError } from "./errors.ts";
import { isRecord } from "./json.ts";
import { joinMembers, jsonMembers } from "./raw-json.ts";

const ALIASES = { key: "partitionkey", expectedVersion: "expectedversion", deliverAt: "deliverat" };

/**
 * Reads an event as people write it, in a request, a file or an outbox, where the names of the client's options
 * stand for their attributes. One with a `specversion` is a CloudEvent, and stays as it is. `value` is `text` parsed,
 * and a `delay` counts from `now`. Every value keeps its text, and the result is not checked yet.
 */
export function readWrittenEvent(text: string, value: unknown, now: number): string {
  if (!isRecord(value) || "specversion" in value) return text;
  const used = Object.entries(ALIASES).filter(([alias]) => alias in value);
  if (used.length === 0 && value.delay == null) return text;
  const members = jsonMembers(text);
  for (const [alias, name] of used) {
    if (value[alias] !== null) members.set(name, members.get(alias) as string);
    members.delete(alias);
  }
  if (value.delay != null) {
    if ((value.deliverAt ?? value.deliverat) != null) {
      throw new TidelogError("invalid_event", "An event has delay or deliverAt, not both");
    }
    const due = new Date(now + milliseconds(value.delay, "delay"));
    if (!(due.getUTCFullYear() <= 9999)) {
      const message = `delay must be a duration that ends by the year 9999, not ${quote(value.delay)}`;
      throw new TidelogError("invalid_argument", message);
    }
    members.set("deliverat", JSON.stringify(due));
    members.delete("delay");
  }
  return joinMembers(members);
}
