import type { StandardSchemaV1 } from "@standard-schema/spec";
import { quote, TidelogError } from "../protocol/errors.ts";
import type { Handling, JsonSchema } from "../protocol/schemas.ts";

/** One step from an older shape of an event's data to a newer one. */
export interface Upcaster {
  from: number;
  /** The default is the version after `from`. */
  to?: number;
  /** Gets a copy, which it may change. Annotate `data` with the older shape. It may be async. */
  upcast(data: unknown): unknown;
}

/** An event type that has more to it than a schema. */
export interface EventDefinition<Schema extends StandardSchemaV1 = StandardSchemaV1> {
  /** For the data of the latest version. */
  schema: Schema;
  /** The default is 1. */
  version?: number;
  /** One step from each earlier version. */
  upcasters?: readonly Upcaster[];
  /** What `register` gives the topic, for a validator that cannot make a JSON Schema of itself. */
  jsonSchema?: JsonSchema;
  /** What `register` gives the topic. */
  handling?: Handling;
}

export type EventDefinitions = Record<string, StandardSchemaV1 | EventDefinition>;

export interface CheckedDefinition extends EventDefinition {
  version: number;
  /** By the version that each starts from. */
  steps: ReadonlyMap<number, Upcaster>;
}

export function versionAfter({ from, to = from + 1 }: Upcaster): number {
  return to;
}

const isVersion = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) >= 1;
export const isStandard = (value: unknown): value is StandardSchemaV1 => "~standard" in Object(value);

/** What is wrong with the way from each earlier version to `version`, if anything. */
function faultInChain(steps: ReadonlyMap<number, Upcaster>, version: number): string | undefined {
  for (const first of steps.values()) {
    const way = [first.from];
    for (let step: Upcaster | undefined = first; step; step = steps.get(versionAfter(step))) {
      const isCycle = way.includes(versionAfter(step));
      way.push(versionAfter(step));
      if (isCycle) return `has upcasters that form a cycle: ${way.join(" to ")}`;
    }
  }
  for (const step of steps.values()) {
    const name = `an upcaster from ${step.from} to ${versionAfter(step)}`;
    if (versionAfter(step) < step.from) return `has ${name}, which goes down`;
    if (versionAfter(step) > version) return `is at version ${version}, but has ${name}`;
  }
  for (let from = 1; from < version; from++) {
    if (!steps.has(from)) return `is at version ${version}, but has no upcaster from version ${from}`;
  }
  return undefined;
}

export function checkDefinition(type: string, given: StandardSchemaV1 | EventDefinition): CheckedDefinition {
  const refuse = (why: string): never => {
    throw new TidelogError("invalid_argument", `${quote(type)} ${why}`);
  };
  const definition: EventDefinition = isStandard(given) ? { schema: given } : { ...given };
  const { schema, version = 1, upcasters = [] } = definition;
  if (!isStandard(schema)) refuse("needs a Standard Schema, such as one from Zod or Valibot, or { schema }");
  if (!isVersion(version)) refuse(`needs a whole number from 1 as its version, not ${quote(version)}`);
  if (!Array.isArray(upcasters)) refuse("needs its upcasters as a list");
  const steps = new Map<number, Upcaster>();
  for (const step of upcasters) {
    if (!isVersion(step?.from) || !isVersion(versionAfter(step)) || typeof step.upcast !== "function") {
      refuse("has an upcaster that is not like { from: 1, upcast(data) {…} }");
    }
    if (steps.has(step.from)) refuse(`has two upcasters from version ${step.from}`);
    steps.set(step.from, step);
  }
  const fault = faultInChain(steps, version);
  return fault ? refuse(fault) : { ...definition, version, steps };
}
