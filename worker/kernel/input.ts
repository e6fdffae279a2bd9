// Checks for single values in a query, a header, a body or a frame. Each passes an absent value through.

import { isTimestamp } from "../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { MAX_ATTRIBUTE_CHARS } from "../../src/protocol/limits.ts";

/** What a client sent, before it is checked. */
export type Given = Record<string, unknown>;

export function invalid(name: string, demand: string, value: unknown): TidelogError {
  return new TidelogError("invalid_argument", `${name} must be ${demand}, not ${quote(value)}`);
}

/** A whole number, or its plain decimal text. */
export function wholeNumber(
  value: unknown,
  name: string,
  least = 0,
  most = Number.MAX_SAFE_INTEGER,
): number | undefined {
  if (value === undefined || value === null) return undefined;
  const number = typeof value === "string" && /^(0|[1-9]\d*)$/.test(value) ? Number(value) : value;
  if (typeof number === "number" && Number.isInteger(number) && number >= least && number <= most) return number;
  const range = most === Number.MAX_SAFE_INTEGER ? `${least} or more` : `from ${least} to ${most}`;
  throw invalid(name, `a whole number, ${range}`, value);
}

/** An RFC 3339 time, in milliseconds. */
export function timestamp(value: unknown, name: string): number | undefined {
  if (value === undefined || value === null) return undefined;
  // In a query, an unescaped "+" arrives as a space.
  const text = typeof value === "string" ? value.replace(/ (?=\d\d:\d\d$)/, "+") : value;
  if (isTimestamp(text)) return Date.parse(text);
  throw invalid(name, 'an RFC 3339 time such as "2030-01-31T12:00:00Z"', value);
}

/** A misspelt name would otherwise drop its filter or its safeguard in silence. */
export function refuseUnknown(input: object, known: string[]): void {
  const names = input instanceof URLSearchParams ? [...input.keys()] : Object.keys(input);
  const name = names.find((each) => !known.includes(each));
  if (name === undefined) return;
  throw new TidelogError("invalid_argument", `There is no ${quote(name)} here; there is ${known.join(", ")}`);
}

/** Text that is compared with an attribute. */
export function attributeText(value: unknown, name: string): string | undefined {
  if (value == null) return undefined;
  if (typeof value === "string" && value && value.length <= MAX_ATTRIBUTE_CHARS) return value;
  throw invalid(name, `text of 1 to ${MAX_ATTRIBUTE_CHARS} characters`, value);
}

/** A parameter that is true by being there. */
export function queryFlag(value: unknown, name: string): boolean {
  if (value === "" || value === "true" || value === true) return true;
  if (value == null || value === "false" || value === false) return false;
  throw invalid(name, "true or false", value);
}
