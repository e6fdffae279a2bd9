import { type CloudEvent, isEvent, MESSAGE_TYPE } from "../../../src/protocol/envelope.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import { MAX_FILTER_CHARS, MAX_TERMS_CHARS } from "./limits.ts";
import { fold, significant, textTerms, valueTerm } from "./terms.ts";

type Value = string | number | bigint | boolean;

/** What the index keeps of one message. */
export interface Document {
  terms: string;
  /** JSON: for each field, what it sorts by. */
  sortKeys: string;
}

/** Keeps the digits of an integer that a number would round, so that a 64-bit id can be found. */
function keepDigits(_name: string, value: unknown, context?: { source?: string }): unknown {
  const isRounded = typeof value === "number" && !Number.isSafeInteger(value);
  return isRounded && /^-?\d{16,64}$/.test(context?.source ?? "") ? BigInt(context?.source ?? 0) : value;
}

/** The values at a path. A list stands for each of its members, and an object at the end for all that it holds. */
function valuesAt(value: unknown, path: string[]): Value[] {
  if (Array.isArray(value)) return value.flatMap((member) => valuesAt(member, path));
  const [name, ...rest] = path;
  if (name !== undefined) return isRecord(value) && Object.hasOwn(value, name) ? valuesAt(value[name], rest) : [];
  if (isRecord(value)) return valuesAt(Object.values(value), path);
  return value == null ? [] : [value as Value];
}

function sortKey(value: Value | undefined): string | number | null {
  if (value === undefined) return null;
  return typeof value === "string" ? significant(fold(significant(value))).toWellFormed() : Number(value);
}

/** `text` is a message as it is stored. `parsed` saves parsing it again. */
export function toDocument(fields: string[], text: string, parsed?: CloudEvent): Document {
  const message: unknown = /[:,[]\s*-?\d{16}/.test(text) ? JSON.parse(text, keepDigits) : (parsed ?? JSON.parse(text));
  const event = parsed === message || isEvent(message) ? (message as CloudEvent) : undefined;
  const values = fields.map((field) => valuesAt(event ? event.data : message, field.split(".")));

  const exact = new Set([valueTerm("type", event?.type ?? MESSAGE_TYPE)]);
  if (event?.partitionkey != null) exact.add(valueTerm("key", event.partitionkey));
  const words: string[] = [];
  let size = 0;
  for (const [field, list] of values.entries()) {
    for (const value of list) {
      const string = `${value}`;
      if (string.length <= MAX_FILTER_CHARS) exact.add(valueTerm(field, string));
      if (typeof value === "boolean" || size > MAX_TERMS_CHARS) continue;
      words.push(textTerms(string));
      size += string.length;
    }
  }
  const terms = [...exact, ...words].join(" ");
  return {
    terms: terms.length > MAX_TERMS_CHARS ? terms.slice(0, terms.lastIndexOf(" ", MAX_TERMS_CHARS)) : terms,
    sortKeys: JSON.stringify(values.map(([first]) => sortKey(first))),
  };
}
