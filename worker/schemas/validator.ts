import { dereference, type OutputUnit, type Schema, type SchemaDraft, validate } from "@cfworker/json-schema";
import { messageOf, quote, TidelogError } from "../../src/protocol/errors.ts";
import { isRecord } from "../../src/protocol/json.ts";
import type { JsonSchema, SchemaFault } from "../../src/protocol/schemas.ts";
import { MAX_FAULT_CHARS } from "./limits.ts";
import { META_SCHEMA } from "./meta-schema.ts";

const DRAFTS: [mark: string, SchemaDraft][] = [
  ["draft-04", "4"],
  ["draft-06", "7"],
  ["draft-07", "7"],
  ["2019-09", "2019-09"],
];
/** Keywords whose error says only that there is one further in. */
const WRAPPER =
  /^(\$ref|\$recursiveRef|allOf|if|items|prefixItems|properties|patternProperties|(additional|unevaluated)\w+)$/;
const MISSING = /^Instance does not have required property "(.*)"\.$/s;
/** Keywords that apply further schemas to the same value. */
const IN_PLACE = ["allOf", "anyOf", "oneOf", "not", "if", "then", "else"];

export function shorten(text: string): string {
  return text.length > MAX_FAULT_CHARS ? `${text.slice(0, MAX_FAULT_CHARS).toWellFormed()}…` : text;
}

function toFault({ instanceLocation, keyword, error }: OutputUnit, root: string): SchemaFault {
  const steps = instanceLocation.split("/").slice(1);
  const path = [root, ...steps.map((step) => decodeURIComponent(step).replaceAll("~1", "/").replaceAll("~0", "~"))];
  const missing = MISSING.exec(error)?.[1];
  const message = missing !== undefined ? "Required" : keyword === "false" ? "Not allowed" : error.replace(/\.$/, "");
  return { path: shorten(path.concat(missing ?? []).join(".")), message: shorten(message) };
}

/** A JSON Schema, ready to check values. */
export class Validator {
  readonly root: JsonSchema;
  readonly draft: SchemaDraft;
  readonly #lookup: Record<string, Schema | boolean>;

  constructor(root: JsonSchema) {
    const declared = isRecord(root) ? `${root.$schema}` : "";
    this.root = root;
    this.draft = DRAFTS.find(([mark]) => declared.includes(mark))?.[1] ?? "2020-12";
    this.#lookup = dereference(root as Schema);
  }

  /** What a subschema's `$ref` points to. */
  target(schema: Record<string, unknown>): JsonSchema | undefined {
    return this.#lookup[schema.__absolute_ref__ as string] as JsonSchema | undefined;
  }

  /** `part` is the root or one of its subschemas. */
  accepts(value: unknown, part: JsonSchema = this.root): boolean {
    return validate(value, part as Schema, this.draft, this.#lookup).valid;
  }

  /** What is wrong with `value`, whose name is `root`: all of it, or only the first that is found. */
  faults(value: unknown, root: string, all: boolean): SchemaFault[] {
    let errors: OutputUnit[];
    try {
      errors = validate(value, this.root as Schema, this.draft, this.#lookup, !all).errors;
    } catch (error) {
      // The library throws on a name with a lone surrogate, and runs out of stack on a great many faults.
      return [{ path: root, message: shorten(`Cannot be checked: ${messageOf(error)}`) }];
    }
    // A property that fails its own schema is also reported as one that is not allowed.
    const declared = new Set(
      errors.flatMap(({ keyword }, at) => (keyword === "properties" ? [errors[at + 1]?.instanceLocation] : [])),
    );
    const isEcho = ({ keyword, instanceLocation }: OutputUnit, at: number): boolean =>
      keyword === "false" && errors[at - 1]?.keyword !== "properties" && declared.has(instanceLocation);
    const causes = errors.filter((error, at) => !WRAPPER.test(error.keyword) && !isEcho(error, at));
    return (causes.length > 0 ? causes : errors).map((error) => toFault(error, root));
  }

  /** Throws if a `$ref` leads nowhere, or back to itself without a step into the value. */
  checkReferences(): void {
    const states = new Map<object, "open" | "done">();
    const visit = (schema: unknown): void => {
      if (!isRecord(schema) || states.get(schema) === "done") return;
      if (states.has(schema)) throw new Error("a $ref leads back to itself");
      states.set(schema, "open");
      if (typeof schema.$ref === "string") {
        const target = this.target(schema);
        if (target === undefined) throw new Error(`the $ref ${quote(schema.$ref)} is not within the schema`);
        visit(target);
      }
      for (const keyword of IN_PLACE) for (const part of [schema[keyword]].flat()) visit(part);
      states.set(schema, "done");
    };
    for (const schema of Object.values(this.#lookup)) visit(schema);
  }
}

/** A validator for a schema that a user gave, or an error that says what is wrong with it. */
export function checkSchema(schema: unknown): Validator {
  try {
    const faults = new Validator(META_SCHEMA).faults(schema, "schema", false);
    const deepest = faults.findLast(({ path }) => faults.every((other) => other.path.length <= path.length));
    if (deepest) throw new Error(`${deepest.path}: ${deepest.message}`);
    const validator = new Validator(schema as JsonSchema);
    validator.checkReferences();
    return validator;
  } catch (cause) {
    throw new TidelogError("invalid_argument", `This is not a usable JSON Schema: ${messageOf(cause)}`, { cause });
  }
}
