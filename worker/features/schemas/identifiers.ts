// Mends two things that the library's `dereference` gets wrong about `$id`, before it sees a schema.

import {
  ignoredKeyword,
  initialBaseURI,
  type SchemaDraft,
  schemaArrayKeyword,
  schemaMapKeyword,
} from "@cfworker/json-schema";
import { isRecord } from "../../../src/protocol/json.ts";
import type { JsonSchema } from "../../../src/protocol/schemas.ts";
import { canonical } from "./canonical.ts";
import { isAnnotation } from "./keywords.ts";

type Members = Record<string, unknown>;

function mapMembers(object: Members, map: (value: unknown, name: string) => unknown): Members {
  return Object.fromEntries(Object.entries(object).map(([name, value]) => [name, map(value, name)]));
}

function meaningOf(schema: Members): string | undefined {
  const constraints = Object.entries(schema).filter(([name]) => !isAnnotation(name));
  return canonical([Object.fromEntries(constraints), schema.$defs, schema.definitions]);
}

/**
 * A copy of a schema in which each repeat of a subschema has an `$id` of its own; two that differ under one `$id` are
 * left to be refused. In drafts 4 and 7, an `$id` does not change what the `$ref` beside it refers to.
 */
export function withUsableIds(root: JsonSchema, draft: SchemaDraft): JsonSchema {
  const firsts = new Map<string, Members>();
  let repeats = 0;
  const copy = (schema: unknown, outer: URL): unknown => {
    if (Array.isArray(schema)) return schema.map((each) => copy(each, outer));
    if (!isRecord(schema)) return schema;
    const id = schema.$id || schema.id;
    const isResource = typeof id === "string" && /^[^#]+#?$/.test(id);
    const base = isResource ? new URL(id.replace("#", ""), outer) : outer;
    const first = isResource ? firsts.get(base.href) : undefined;
    if (isResource && !first) firsts.set(base.href, schema);
    const made = mapMembers(schema, (value, name) => {
      if (ignoredKeyword[name] || (Array.isArray(value) && !schemaArrayKeyword[name])) return value;
      return schemaMapKeyword[name] && isRecord(value)
        ? mapMembers(value, (each) => copy(each, base))
        : copy(value, base);
    });
    if (first && meaningOf(first) === meaningOf(schema)) made.$id = `${base.href}?repeat=${++repeats}`;
    if (!isResource || schema === root || made.$ref === undefined || (draft !== "4" && draft !== "7")) return made;
    // The first release let other references name this `$id`, so it stays to be found.
    const { $id: _, id: _draft4, ...rest } = made;
    return { ...rest, identified: made };
  };
  return copy(root, initialBaseURI) as JsonSchema;
}
