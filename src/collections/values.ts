// What a write's values are to the page, before the log has them.

import { isThenable } from "../events/propagation.ts";
import { type ChangeMessage, type ControlMessage, isPatch, type PatchMessage } from "../protocol/changes.ts";
import type { TidelogError } from "../protocol/errors.ts";
import { isRecord } from "../protocol/json.ts";
import { validate } from "../schema/shape.ts";
import type { Defined } from "./definition.ts";

export type Written = ChangeMessage | PatchMessage | ControlMessage;

/** A row with a patch on it, as its schema gives it. It throws, or rejects, if the schema refuses that. */
export function patched({ type, schema }: Defined, row: unknown, { value, headers }: PatchMessage): unknown {
  // The row has been through the schema already. JSON takes a date back to what the schema was given.
  const merged = { ...JSON.parse(JSON.stringify(row)), ...value };
  for (const field of headers.unset ?? []) delete merged[field];
  return validate(type, schema, merged, "value");
}

/** Throws only for a fault in a field that the patch sets. The others are the topic's to fill in. */
function checkPatch(defined: Defined, row: unknown, patch: PatchMessage): unknown {
  const fields = [...Object.keys(patch.value), ...(patch.headers.unset ?? [])].map((field) => `value.${field}`);
  const isSet = ({ path }: { path: string }): boolean =>
    fields.some((field) => path.startsWith(field) && /^($|[.[])/.test(path.slice(field.length)));
  const blame = (error: unknown): void => {
    if (((error as TidelogError).details?.faults as { path: string }[] | undefined)?.some(isSet)) throw error;
  };
  try {
    const checked = patched(defined, isRecord(row) ? row : {}, patch);
    return isThenable(checked) ? checked.then(undefined, blame) : checked;
  } catch (error) {
    return blame(error);
  }
}

/** The messages with their values as the schemas give them. It is a promise only if a schema is async. */
export function shapeAll(
  messages: Written[],
  byType: ReadonlyMap<string, Defined>,
  rowOf: (type: string, key: string) => unknown,
): Written[] | Promise<Written[]> {
  const shaped = messages.map((message): Written | PromiseLike<Written> => {
    const defined = "key" in message && byType.get(message.type);
    if (!defined || message.headers.operation === "delete") return message;
    const isPartial = isPatch(message);
    const value = isPartial
      ? checkPatch(defined, rowOf(message.type, message.key), message)
      : validate(message.type, defined.schema, message.value, "value");
    const take = (checked: unknown): Written => (isPartial ? message : { ...message, value: checked });
    if (!isThenable(value)) return take(value);
    const taken = value.then(take);
    // A later message may throw before this one is awaited.
    taken.then(undefined, () => {});
    return taken;
  });
  return shaped.some(isThenable) ? Promise.all(shaped) : (shaped as Written[]);
}
