import { isRecord } from "../../../src/protocol/json.ts";

/** JSON with its members in one order, so that equal values have equal text. */
export function canonical(value: unknown): string | undefined {
  if (typeof value !== "object") return JSON.stringify(value);
  return JSON.stringify(value, (_, member) =>
    isRecord(member) ? Object.fromEntries(Object.entries(member).sort(([a], [b]) => (a < b ? -1 : 1))) : member,
  );
}
