import { isRecord } from "../../../src/protocol/json.ts";
import type { JsonSchema } from "../../../src/protocol/schemas.ts";
import { canonical } from "./canonical.ts";
import { isAnnotation } from "./keywords.ts";
import type { Validator } from "./validator.ts";

/** The keywords that constrain a value, with `$ref` and `allOf` folded in. */
export type Keywords = Record<string, unknown>;

export function propertiesOf(keywords: Keywords): Map<string, JsonSchema> {
  return new Map(Object.entries((keywords.properties ?? {}) as Record<string, JsonSchema>));
}

/** Adds a keyword. One that is there with another value goes under `allOf`, which is then compared as a whole. */
function add(keywords: Keywords, name: string, value: unknown): void {
  if (!(name in keywords)) keywords[name] = value;
  else if (name === "required") keywords.required = [...new Set([keywords.required, value].flat())];
  else if (name === "properties") {
    const merged = propertiesOf(keywords);
    for (const [property, schema] of propertiesOf({ properties: value })) {
      merged.set(property, merged.has(property) ? { allOf: [merged.get(property), schema] } : schema);
    }
    keywords.properties = Object.fromEntries(merged);
  } else if (canonical(keywords[name]) !== canonical(value)) {
    keywords.allOf = [...((keywords.allOf ?? []) as unknown[]), { [name]: value }];
  }
}

/** The schema that a bare `$ref` stands for, so that all references to it are known for one. */
export function resolve(schema: JsonSchema, owner: Validator): JsonSchema {
  const isBare = isRecord(schema) && Object.keys(schema).every((name) => name === "$ref" || isAnnotation(name));
  const target = isBare ? owner.target(schema) : undefined;
  return target === undefined ? schema : resolve(target, owner);
}

/** `false` for a schema that nothing fits. */
export function flatten(schema: JsonSchema, owner: Validator): Keywords | false {
  const keywords: Keywords = Object.create(null);
  const parts = new Set([schema]);
  for (const part of parts) {
    if (part === false) return false;
    if (part === true) continue;
    if (typeof part.$ref === "string") {
      parts.add(owner.target(part) ?? true);
      // In these drafts, what stands beside a `$ref` counts for nothing.
      if (owner.draft === "4" || owner.draft === "7") continue;
    }
    for (const [name, value] of Object.entries(part)) {
      if (name === "allOf") for (const each of value as JsonSchema[]) parts.add(each);
      else if (name !== "$ref" && !isAnnotation(name)) add(keywords, name, value);
    }
  }
  return keywords;
}
