// Applies a schema to a value. The library judges each value's own keywords. The way through subschemas, and the
// keywords that the library takes more than linear time over, are here, where every step is paid for. No library
// does it all: Ajv compiles schemas to code, which Workers forbid, and those that interpret them cannot be bounded.

import { type Schema, type SchemaDraft, validate } from "@cfworker/json-schema";
import { quote } from "../../../src/protocol/errors.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import type { JsonSchema, SchemaFault } from "../../../src/protocol/schemas.ts";
import { canonical } from "./canonical.ts";
import type { Expression, Spend } from "./expression.ts";

/** What a walk needs to know of the whole schema. */
export interface Rules {
  readonly draft: SchemaDraft;
  readonly checkFormats: boolean;
  target(schema: Record<string, unknown>): JsonSchema | undefined;
  expression(source: string): Expression;
}

/** One value and what has been found of it. */
interface Visit {
  value: unknown;
  path: string;
  /** It may stop at this many faults. */
  enough: number;
  faults: SchemaFault[];
  /** The members that some subschema has described, for `unevaluatedProperties` and `unevaluatedItems`. */
  described: (string | number)[];
}

/** In steps of a pattern, which take about a tenth as long. */
const VISIT_STEPS = 10;
const OWN_KEYWORD = /^(type|multipleOf|(exclusiveM|m)(in|ax)(imum|Length|Items|Properties))$/;

const ownKeywords = new WeakMap<Schema, Schema>();
const choices = new WeakMap<unknown[], Set<unknown>>();

/** A schema belongs to one validator, so `checkFormats` is the same each time. */
function ownKeywordsOf(schema: Schema, checkFormats: boolean): Schema {
  let own = ownKeywords.get(schema);
  if (!own) {
    own = Object.fromEntries(Object.entries(schema).filter(([name]) => OWN_KEYWORD.test(name)));
    // The library's expression for "url", which no draft defines, takes exponential time.
    if (checkFormats && schema.format) own.format = schema.format === "url" ? "uri" : schema.format;
    ownKeywords.set(schema, own);
  }
  return own;
}

export class Walk {
  readonly #rules: Rules;
  readonly #spend: Spend;
  /** Without it, a recursive union would look at each level twice as often as at the one above. */
  readonly #tried = new Map<JsonSchema, Map<unknown, Visit>>();

  constructor(rules: Rules, spend: Spend) {
    this.#rules = rules;
    this.#spend = spend;
  }

  visit(schema: JsonSchema, value: unknown, path: string, enough: number): Visit {
    const visit: Visit = { value, path, enough, faults: [], described: [] };
    this.#spend(VISIT_STEPS);
    if (schema === false) visit.faults.push({ path, message: "Not allowed" });
    else if (schema !== true) this.#apply(schema, visit);
    visit.faults.splice(enough);
    return visit;
  }

  #apply(schema: Schema, visit: Visit): void {
    const { value } = visit;
    const { draft } = this.#rules;
    if (schema.$ref !== undefined) {
      this.#adopt(visit, this.#follow(schema, visit));
      // In these drafts, what stands beside a `$ref` counts for nothing.
      if (draft === "4" || draft === "7") return;
    }
    const keys = isRecord(value) ? Object.keys(value) : [];
    const readsText =
      typeof value === "string" && (schema.minLength ?? schema.maxLength ?? schema.format) !== undefined;
    this.#spend(readsText ? value.length : keys.length);
    this.#own(schema, visit);
    if (Array.isArray(value)) this.#items(schema, value, visit);
    else if (isRecord(value)) this.#properties(schema, value, keys, visit);
    if (visit.faults.length < visit.enough) this.#inPlace(schema, visit);
    const rest = Array.isArray(value) ? schema.unevaluatedItems : schema.unevaluatedProperties;
    if (rest === undefined || visit.faults.length > 0) return;
    const described = new Set(visit.described);
    for (const key of Array.isArray(value) ? value.keys() : keys)
      if (!described.has(key)) this.#enter(rest, key, visit);
  }

  #follow(schema: Schema, { value, path, enough }: Visit): Visit {
    const target = this.#rules.target(schema) ?? false;
    if (enough > 1 || typeof value !== "object" || value === null) return this.visit(target, value, path, enough);
    const tried = this.#tried.get(target) ?? new Map<unknown, Visit>();
    this.#tried.set(target, tried);
    if (!tried.has(value)) tried.set(value, this.visit(target, value, path, enough));
    return tried.get(value) as Visit;
  }

  #adopt(visit: Visit, { faults, described }: Visit): void {
    this.#spend(described.length);
    visit.faults.push(...faults);
    for (const key of described) visit.described.push(key);
  }

  /** Applies `schema` to one member of the value. */
  #enter(schema: JsonSchema | undefined, key: string | number, visit: Visit): void {
    const { value, path, enough, faults } = visit;
    if (schema === undefined || faults.length >= enough) return;
    visit.described.push(key);
    faults.push(...this.visit(schema, (value as Record<string, unknown>)[key], `${path}.${key}`, enough).faults);
  }

  #text(value: unknown): string {
    const text = canonical(value) as string;
    this.#spend(text.length);
    return text;
  }

  #own(schema: Schema, { value, path, faults }: Visit): void {
    const fail = (message: string): unknown => faults.push({ path, message });
    for (const { error } of validate(value, ownKeywordsOf(schema, this.#rules.checkFormats), this.#rules.draft, {})
      .errors) {
      fail(error.replace(/\.$/, ""));
    }
    if (faults.length > 0) return;
    const { const: only, enum: listed, pattern } = schema;
    if (only !== undefined && value !== only && this.#text(value) !== this.#text(only)) fail(`Expected ${quote(only)}`);
    if (listed) {
      if (!choices.has(listed)) choices.set(listed, new Set(listed.map(canonical)));
      if (!choices.get(listed)?.has(this.#text(value))) fail("Not one of the values that are allowed");
    }
    if (pattern === undefined || typeof value !== "string") return;
    if (!this.#rules.expression(pattern).test(value, this.#spend)) fail(`Does not match the pattern ${pattern}`);
  }

  #inPlace(schema: Schema, visit: Visit): void {
    const { value, path, enough, faults } = visit;
    const attempt = (part: JsonSchema): Visit => this.visit(part, value, path, 1);
    const demanded: (JsonSchema | undefined)[] = [...(schema.allOf ?? [])];
    if (schema.if !== undefined) {
      const condition = attempt(schema.if);
      if (condition.faults.length === 0) this.#adopt(visit, condition);
      demanded.push(condition.faults.length === 0 ? schema.then : schema.else);
    }
    for (const part of demanded) if (part !== undefined) this.#adopt(visit, this.visit(part, value, path, enough));
    if (schema.not !== undefined && attempt(schema.not).faults.length === 0) {
      faults.push({ path, message: 'Fits what "not" rules out' });
    }
    for (const keyword of ["anyOf", "oneOf"] as const) {
      const cases = schema[keyword]?.map(attempt);
      if (!cases) continue;
      const fitting = cases.filter((each) => each.faults.length === 0);
      for (const each of fitting) this.#adopt(visit, each);
      if (fitting.length === 1 || (fitting.length > 1 && keyword === "anyOf")) continue;
      faults.push({ path, message: `Fits ${fitting.length || "none"} of the cases of "${keyword}"` });
      if (fitting.length === 0) faults.push(...cases.flatMap((each) => each.faults));
    }
  }

  #items(schema: Schema, items: unknown[], visit: Visit): void {
    const { path, faults } = visit;
    const [first, later] = Array.isArray(schema.items)
      ? [schema.items, schema.additionalItems]
      : [[schema.prefixItems ?? []].flat(), schema.items];
    const count = later === undefined ? Math.min(first.length, items.length) : items.length;
    for (let at = 0; at < count && faults.length < visit.enough; at++) this.#enter(first[at] ?? later, at, visit);
    if (schema.uniqueItems && new Set(items.map((item) => this.#text(item))).size < items.length) {
      faults.push({ path, message: "Has an item twice" });
    }
    const { contains, minContains = 1, maxContains = Infinity } = schema;
    if (contains === undefined) return;
    const found = [...items.keys()].filter((at) => !this.visit(contains, items[at], `${path}.${at}`, 1).faults.length);
    for (const at of found) visit.described.push(at);
    if (found.length < minContains || found.length > maxContains) {
      faults.push({
        path,
        message: `Has too ${found.length < minContains ? "few" : "many"} items that fit "contains"`,
      });
    }
  }

  #properties(schema: Schema, object: Record<string, unknown>, keys: string[], visit: Visit): void {
    const { path, enough, faults } = visit;
    const { properties = {}, patternProperties = {}, propertyNames } = schema;
    const demand = (names: string[]): void => {
      this.#spend(names.length);
      for (const name of names) {
        if (!Object.hasOwn(object, name)) faults.push({ path: `${path}.${name}`, message: "Required" });
      }
    };
    demand(schema.required ?? []);
    const patterns = Object.entries(patternProperties);
    this.#spend(patterns.length);
    // The wrong case of a union is told soonest by its tag.
    const isTag = (key: string): boolean => (properties[key] as Schema | undefined)?.const !== undefined;
    for (const key of enough > 1 ? keys : [...keys.filter(isTag), ...keys.filter((key) => !isTag(key))]) {
      if (faults.length >= enough) return;
      if (propertyNames !== undefined) faults.push(...this.visit(propertyNames, key, `${path}.${key}`, 1).faults);
      const parts = Object.hasOwn(properties, key) ? [properties[key]] : [];
      for (const [source, part] of patterns)
        if (this.#rules.expression(source).test(key, this.#spend)) parts.push(part);
      for (const part of parts.length > 0 ? parts : [schema.additionalProperties]) this.#enter(part, key, visit);
      for (const dependents of [schema.dependentRequired, schema.dependentSchemas, schema.dependencies]) {
        const dependent = dependents && Object.hasOwn(dependents, key) ? dependents[key] : undefined;
        if (Array.isArray(dependent)) demand(dependent);
        else if (dependent !== undefined) this.#adopt(visit, this.visit(dependent, object, path, enough));
      }
    }
  }
}
