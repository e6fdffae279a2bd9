import { TidelogError } from "tidelog";

const { rawJSON } = JSON as { rawJSON?: (text: string) => unknown };

/** As `JSON.parse`, but a number that JavaScript would round keeps its digits when it is written out again. */
export function parseExactly(text: string): unknown {
  if (!rawJSON || !/[\d.]{17}|\d{16}|\de[+-]?\d{3}[\s,\]}]/i.test(text)) return JSON.parse(text);
  return JSON.parse(text, (_, value, { source }: { source?: string } = {}) =>
    typeof value === "number" && source && `${value}` !== source ? rawJSON(source) : value,
  );
}

/** JSON that was typed into the field called `label`. */
export function parseField(text: string, label: string): unknown {
  try {
    return parseExactly(text);
  } catch (error) {
    throw new TidelogError("invalid_json", `${label} is not valid JSON: ${(error as Error).message}`);
  }
}

export function pretty(value: unknown): string {
  return JSON.stringify(value, null, 2) ?? "";
}

/** The start of a value, for one line of a table. */
export function preview(value: unknown): string {
  return (JSON.stringify(value) ?? "").slice(0, 240);
}

/** An attribute as text. It may be a boolean or an integer, and one that is `null` is unset. */
export function textOf(attribute: unknown): string | undefined {
  if (attribute == null) return undefined;
  return typeof attribute === "string" ? attribute : JSON.stringify(attribute);
}
