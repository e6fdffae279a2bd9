// Finds where a validator takes more than the JSON Schema that is made of it. Standard Schema has no word for that, so
// this reads the definitions that Zod 4 and Valibot give to tools. Of any other validator it finds nothing.

import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { SchemaFault } from "../protocol/schemas.ts";

/** A Zod schema's or check's `def`, or a Valibot schema or action. */
type Part = Record<string, unknown>;

/** Members that hold schemas for the same value, for any member of it, and for its members by name or index. */
const IN_PLACE = ["innerType", "wrapped", "in", "left", "right", "options"];
const ANY_MEMBER = ["element", "item", "rest", "catchall", "keyType", "valueType", "key", "value"];
const BY_NAME = ["shape", "entries", "items"];
/** A lazy schema may make new ones without end. */
const MAX_PARTS = 10_000;

function partOf(given: unknown): Part | undefined {
  const { _zod, kind } = Object(given);
  return _zod?.def ?? (kind ? (given as Part) : undefined);
}

/** What a value goes through, in order. Zod's formats are schemas that are their own first check. */
function stepsOf(part: Part): Part[] {
  const steps = ((part.checks ?? part.pipe ?? []) as unknown[]).flatMap<Part>((step) => partOf(step) ?? []);
  return part.check ? [part, ...steps] : steps;
}

const rewrites = ({ check, kind, format }: Part): boolean =>
  check === "overwrite" || kind === "transformation" || format === "url";
const constrains = ({ check, kind }: Part): boolean =>
  kind === "validation" || (check !== undefined && !["overwrite", "custom", "describe", "meta"].includes(`${check}`));

function faultOfStep(step: Part, { type }: Part): string | undefined {
  const demand = step.pattern ?? step.requirement ?? step.value;
  if (demand instanceof RegExp && /[ims]/.test(demand.flags) && (step.format ?? step.type) === "regex") {
    return `has a pattern with the flags "${demand.flags}"`;
  }
  if (step.format === "includes" && step.position !== undefined) return "counts a position across line breaks";
  if (step.check === "multiple_of" || (step.type === "multiple_of" && !Number.isInteger(Number(demand)))) {
    return "allows for rounding in a multiple";
  }
  const countsUnits = type === "string" && (step.type === "min_length" || step.type === "length");
  return countsUnits && Number(demand) > 1 ? "counts an emoji as two characters" : undefined;
}

function faultOf(part: Part): string | undefined {
  if (part.coerce) return "coerces values of other types";
  if (part.type === "catch" || "fallback" in part) return "replaces a value that does not fit";
  const steps = stepsOf(part);
  const rewrite = steps.findIndex(rewrites);
  if (partOf(part.in)?.type === "transform" || (rewrite >= 0 && steps.slice(rewrite + 1).some(constrains))) {
    return "changes a value before it checks it";
  }
  return steps.map((step) => faultOfStep(step, part)).find(Boolean);
}

/** The registry checks absent data as `null`. */
function takesOnlyAbsence({ type, innerType, wrapped }: Part): boolean {
  const mayBeAbsent = ["optional", "default", "prefault", "undefinedable"].includes(`${type}`);
  return mayBeAbsent && partOf(innerType ?? wrapped)?.type !== "nullable";
}

/** Each place where the registry may refuse data that `validator` accepts. */
export function inexpressible(validator: StandardSchemaV1): SchemaFault[] {
  const found: SchemaFault[] = [];
  const note = (path: string, what: string): unknown =>
    found.push({ path, message: `The validator ${what}, which JSON Schema cannot express` });
  const seen = new Set<unknown>();
  const queue: [given: unknown, path: string][] = [[validator, "data"]];
  for (const [given, path] of queue) {
    const part = partOf(given);
    if (!part || seen.has(part.getter ?? part) || seen.size > MAX_PARTS) continue;
    seen.add(part.getter ?? part);
    const fault = given === validator && takesOnlyAbsence(part) ? "takes an event with no data" : faultOf(part);
    if (fault) note(path, fault);
    if (typeof part.getter === "function") queue.push([part.getter(), path]);
    for (const name of IN_PLACE) for (const each of [part[name]].flat()) queue.push([each, path]);
    for (const name of ANY_MEMBER) queue.push([part[name], `${path}.*`]);
    for (const name of BY_NAME) {
      for (const [key, each] of Object.entries(part[name] ?? {})) queue.push([each, `${path}.${key}`]);
    }
  }
  return found;
}
