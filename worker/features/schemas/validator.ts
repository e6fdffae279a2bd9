import { dereference, type Schema, type SchemaDraft } from "@cfworker/json-schema";
import { messageOf, quote, TidelogError } from "../../../src/protocol/errors.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import { type JsonSchema, MAX_FAULTS, type SchemaFault } from "../../../src/protocol/schemas.ts";
import { Expression } from "./expression.ts";
import { withUsableIds } from "./identifiers.ts";
import { CHECK_STEPS, CHECK_STEPS_PER_CHAR, MAX_FAULT_CHARS, MAX_PATTERN_STATES, MAX_SCHEMA_BYTES } from "./limits.ts";
import { META_SCHEMA } from "./meta-schema.ts";
import { type Rules, Walk } from "./walk.ts";

const DRAFTS: [mark: string, SchemaDraft][] = [
  ["draft-04", "4"],
  ["draft-06", "7"],
  ["draft-07", "7"],
  ["2019-09", "2019-09"],
];
/** Keywords that apply further schemas to the same value. */
const IN_PLACE = ["allOf", "anyOf", "oneOf", "not", "if", "then", "else"];

export function shorten(text: string): string {
  return text.length > MAX_FAULT_CHARS ? `${text.slice(0, MAX_FAULT_CHARS).toWellFormed()}…` : text;
}

/** A JSON Schema, ready to check values. */
export class Validator implements Rules {
  readonly root: JsonSchema;
  readonly draft: SchemaDraft;
  readonly checkFormats: boolean;
  /** How many states its patterns have. */
  states = 0;
  readonly #expressions = new Map<string, Expression>();
  readonly #lookup: Record<string, Schema | boolean>;

  constructor(root: JsonSchema, checkFormats = false) {
    const declared = isRecord(root) ? `${root.$schema}` : "";
    this.checkFormats = checkFormats;
    this.draft = DRAFTS.find(([mark]) => declared.includes(mark))?.[1] ?? "2020-12";
    this.root = withUsableIds(root, this.draft);
    this.#lookup = dereference(this.root as Schema);
    for (const [uri, schema] of Object.entries(this.#lookup)) {
      const { pattern, patternProperties } = schema as Schema;
      if (typeof pattern === "string") this.#prepare(pattern, `${uri}/pattern`);
      for (const source of Object.keys(patternProperties ?? {})) this.#prepare(source, `${uri}/patternProperties`);
    }
  }

  /** Reads a pattern ahead of its use, and blames its place in the schema if it is of no use. */
  #prepare(source: string, uri: string): void {
    try {
      this.expression(source);
    } catch (cause) {
      const pointer = uri.slice(uri.includes("#") ? uri.indexOf("#") + 1 : uri.lastIndexOf("/"));
      throw new Error(`schema${decodeURI(pointer).replaceAll("/", ".")}: ${messageOf(cause)}`, { cause });
    }
  }

  /** What a subschema's `$ref` points to. */
  target(schema: Record<string, unknown>): JsonSchema | undefined {
    return this.#lookup[schema.__absolute_ref__ as string] as JsonSchema | undefined;
  }

  expression(source: string): Expression {
    let expression = this.#expressions.get(source);
    if (!expression) {
      expression = new Expression(source);
      this.states += expression.size;
      if (this.states > MAX_PATTERN_STATES)
        throw new Error("its patterns repeat too often: use maxLength for a long bound");
      this.#expressions.set(source, expression);
    }
    return expression;
  }

  /** For a value from a schema. `part` is the root or one of its subschemas. It throws a `RangeError` if it cannot tell. */
  accepts(value: unknown, part: JsonSchema = this.root): boolean {
    return this.#walk(JSON.stringify(value).length).visit(part, value, "", 1).faults.length === 0;
  }

  /** What is wrong with `value`, whose name is `root` and whose text has `chars` characters. */
  faults(value: unknown, root: string, chars: number): SchemaFault[] {
    try {
      const { faults } = this.#walk(chars).visit(this.root, value, root, MAX_FAULTS);
      return faults.map(({ path, message }) => ({ path: shorten(path), message: shorten(message) }));
    } catch (error) {
      // It has run out of steps, or of stack.
      return [{ path: root, message: shorten(`Cannot be checked: ${messageOf(error)}`) }];
    }
  }

  #walk(chars: number): Walk {
    let left = CHECK_STEPS + CHECK_STEPS_PER_CHAR * chars;
    return new Walk(this, (steps) => {
      left -= steps;
      if (left < 0)
        throw new RangeError("it takes too many steps for its size; simplify the schema's patterns or unions");
    });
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
export function checkSchema(schema: unknown, checkFormats = false): Validator {
  try {
    const faults = new Validator(META_SCHEMA).faults(schema, "schema", MAX_SCHEMA_BYTES);
    const deepest = faults.findLast(({ path }) => faults.every((other) => other.path.length <= path.length));
    if (deepest) throw new Error(`${deepest.path}: ${deepest.message}`);
    const validator = new Validator(schema as JsonSchema, checkFormats);
    validator.checkReferences();
    return validator;
  } catch (cause) {
    throw new TidelogError("invalid_argument", `This is not a usable JSON Schema: ${messageOf(cause)}`, { cause });
  }
}
