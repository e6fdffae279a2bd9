import type { StandardSchemaV1 } from "@standard-schema/spec";
import { quote, TidelogError } from "../protocol/errors.ts";
import { isRecord } from "../protocol/json.ts";
import { isStandard } from "../schema/definition.ts";

/** One collection. It has the shape that `createStateSchema` of `@durable-streams/state` takes and gives. */
export interface CollectionDefinition<Schema extends StandardSchemaV1 = StandardSchemaV1> {
  schema: Schema;
  /** The `type` of its messages. The default is the collection's name. */
  type?: string;
  /** The property of a value that gives its key. The default is `"id"`. */
  primaryKey?: string;
}

/** By name: a definition, or only its schema. */
export type CollectionDefinitions = Record<string, StandardSchemaV1 | CollectionDefinition>;

type SchemaOf<Given> = Given extends StandardSchemaV1
  ? Given
  : Given extends CollectionDefinition<infer Schema>
    ? Schema
    : never;

/** What is written to a collection. */
export type InputOf<Given> = StandardSchemaV1.InferInput<SchemaOf<Given>>;

/** Each collection's values by key, in the order in which the keys came. */
export type CollectionsState<Given extends CollectionDefinitions> = {
  readonly [Name in keyof Given]: ReadonlyMap<string, StandardSchemaV1.InferOutput<SchemaOf<Given[Name]>>>;
};

export type Defined = Required<CollectionDefinition> & { name: string };

export function checkCollections(given: CollectionDefinitions): Defined[] {
  const refuse = (message: string): never => {
    throw new TidelogError("invalid_argument", message);
  };
  if (!isRecord(given)) refuse(`collections needs an object of definitions by name, not ${quote(given)}`);
  const types = new Set<string>();
  return Object.entries(given).map(([name, each]) => {
    const {
      schema,
      type = name,
      primaryKey = "id",
    }: CollectionDefinition = isStandard(each) ? { schema: each } : { ...each };
    if (!isStandard(schema)) refuse(`The collection ${quote(name)} needs a Standard Schema, or { schema }`);
    if (typeof type !== "string" || !type) refuse(`The type of ${quote(name)} must be text, not ${quote(type)}`);
    if (types.has(type)) refuse(`Two collections have the type ${quote(type)}`);
    types.add(type);
    return { name, schema, type, primaryKey };
  });
}
