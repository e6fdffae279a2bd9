import type { StandardJSONSchemaV1 } from "@standard-schema/spec";
import { internalsOf } from "../client/internals.ts";
import type { Topic } from "../client/topic.ts";
import { messageOf, quote, TidelogError } from "../protocol/errors.ts";
import type {
  JsonSchema,
  RegisteredSchema,
  RegisteredType,
  SchemaChange,
  SchemaFault,
  SchemaList,
} from "../protocol/schemas.ts";
import type { DefinedEvents } from "./define-events.ts";
import type { EventDefinition } from "./definition.ts";
import { inexpressible } from "./inexpressible.ts";

export interface RegisterOptions {
  /** Make a change even though it breaks old readers or old data. Nothing makes a version go down. */
  force?: boolean;
  /** Is told by `register` where the topic may refuse data that a validator accepts. The default prints it. */
  onWarning?(warning: SchemaFault & { type: string }): void;
  signal?: AbortSignal;
}

/** The types that a topic itself knows. Reading needs the right to subscribe; a change needs `admin`. */
export interface SchemaRegistry {
  list(options?: { signal?: AbortSignal }): Promise<RegisteredType[]>;
  get(type: string, options?: { version?: number; signal?: AbortSignal }): Promise<RegisteredSchema>;
  put(type: string, change: SchemaChange, options?: RegisterOptions): Promise<RegisteredSchema>;
  /** Forgets every version of a type, and its handling. */
  delete(type: string, options?: { signal?: AbortSignal }): Promise<void>;
  /** Puts the latest version of each defined type, one after another. It is safe to run at each deploy. */
  register(events: Pick<DefinedEvents, "definitions">, options?: RegisterOptions): Promise<RegisteredSchema[]>;
}

function pathOf(type: string): string {
  // A URL resolves a dot segment, and the request would reach another route.
  if (typeof type !== "string" || /^\.{0,2}$/.test(type) || !type.isWellFormed()) {
    throw new TidelogError("invalid_argument", `${quote(type)} cannot be registered as a type`);
  }
  return `/schemas/${encodeURIComponent(type)}`;
}

function jsonSchemaOf(type: string, { schema, jsonSchema }: EventDefinition): JsonSchema {
  if (jsonSchema !== undefined) return jsonSchema;
  const { vendor, jsonSchema: converter } = schema["~standard"] as StandardJSONSchemaV1.Props & { validate: never };
  try {
    if (!converter) throw new Error(`${vendor} does not make one`);
    // The log holds what a validator takes in, not what it gives out.
    return converter.input({ target: "draft-2020-12" });
  } catch (cause) {
    const message = `${quote(type)} has no JSON Schema (${messageOf(cause)}): give it a jsonSchema in its definition`;
    throw new TidelogError("invalid_argument", message, { cause });
  }
}

function warningsFor({ schema, jsonSchema }: EventDefinition, registered: RegisteredSchema): SchemaFault[] {
  // Where the validator could have made a JSON Schema, one that is given is the user's own answer to its gaps.
  const found = jsonSchema !== undefined && "jsonSchema" in schema["~standard"] ? [] : inexpressible(schema);
  if (registered.checkFormats === false || !JSON.stringify(registered.schema).includes('"format":"')) return found;
  const message = "The topic checks formats by its own rules, until the type is put with checkFormats: false";
  return [...found, { path: "data", message }];
}

function printWarning({ type, path, message }: SchemaFault & { type: string }): void {
  console.warn(`The registry may refuse a valid ${quote(type)}. ${path}: ${message}`);
}

/** A topic's registry: the JSON Schemas that its append path enforces, and each type's handling. */
export function schemaRegistry<T extends object>(topic: Topic<T>): SchemaRegistry {
  const { request } = internalsOf(topic);
  const put: SchemaRegistry["put"] = async (type, change, { force, signal } = {}) =>
    request(pathOf(type), { method: "PUT", query: { force }, body: JSON.stringify(change), signal });
  return {
    list: async ({ signal } = {}) => (await request<SchemaList>("/schemas", { signal })).types,
    get: async (type, { version, signal } = {}) => request(pathOf(type), { query: { version }, signal }),
    put,
    delete: async (type, { signal } = {}) => request(pathOf(type), { method: "DELETE", signal }),
    async register({ definitions }, options) {
      const changes = Array.from(definitions, ([type, definition]): [string, SchemaChange] => {
        const { version, handling } = definition;
        return [type, { version, schema: jsonSchemaOf(type, definition), handling }];
      });
      const registered: RegisteredSchema[] = [];
      const warn = options?.onWarning ?? printWarning;
      for (const [type, change] of changes) {
        const result = await put(type, change, options);
        registered.push(result);
        for (const each of warningsFor(definitions.get(type) as EventDefinition, result)) warn({ type, ...each });
      }
      return registered;
    },
  };
}
