import { quote, TidelogError } from "../protocol/errors.ts";

/** A whole number of 1 or more. `name` is the option to blame. */
export function checkCount(value: unknown, name: string): number {
  if (Number.isSafeInteger(value) && (value as number) >= 1) return value as number;
  throw new TidelogError("invalid_argument", `${name} must be a whole number of 1 or more, not ${quote(value)}`);
}

export function checkChoice<Choice extends string>(value: Choice, choices: readonly Choice[], name: string): Choice {
  if (choices.includes(value)) return value;
  const listed = choices.map(quote).join(", ");
  throw new TidelogError("invalid_argument", `${name} must be one of ${listed}, not ${quote(value)}`);
}

export function checkFunction<Given>(value: Given, name: string): Given {
  if (typeof value === "function") return value;
  throw new TidelogError("invalid_argument", `${name} must be a function, not ${quote(value)}`);
}
