import type { StandardSchemaV1 } from "@standard-schema/spec";
import { isThenable } from "../events/propagation.ts";
import { andThen } from "../handlers/and-then.ts";
import { messageOf, quote, TidelogError } from "../protocol/errors.ts";
import { checkJsonValue } from "../protocol/json.ts";
import { type SchemaFault, schemaViolation } from "../protocol/schemas.ts";
import { type CheckedDefinition, versionAfter } from "./definition.ts";

/** Data as a reader will find it in the log. Checking this, not the original, catches what JSON would change. */
export function asStored(data: unknown, root = "data"): unknown {
  if (data === undefined) return data;
  checkJsonValue(data, root);
  return JSON.parse(JSON.stringify(data));
}

/** Runs the app's code, and makes a violation of whatever it throws. */
function blaming<T>(who: string, type: string, run: () => T | Promise<T>): T | Promise<T> {
  const fail = (cause: unknown): never => {
    const { message, details } = schemaViolation(type, [
      { path: "data", message: `${who} threw: ${messageOf(cause)}` },
    ]);
    throw new TidelogError("schema_violation", message, { cause, details });
  };
  try {
    const result = run();
    return isThenable(result) ? Promise.resolve(result).catch(fail) : result;
  } catch (cause) {
    return fail(cause);
  }
}

function toFault({ path = [], message }: StandardSchemaV1.Issue, root: string): SchemaFault {
  const steps = Array.from(path, (step) => String(typeof step === "object" ? step.key : step));
  return { path: [root, ...steps].join("."), message };
}

/** The validator's output, or a promise of it. `root` begins the path of each fault. */
export function validate(type: string, schema: StandardSchemaV1, data: unknown, root = "data"): unknown {
  const checked = blaming("The validator", type, () => schema["~standard"].validate(data));
  return andThen(checked, (result) => {
    if (result.issues)
      throw schemaViolation(
        type,
        Array.from(result.issues, (issue) => toFault(issue, root)),
      );
    return result.value;
  });
}

function climb(type: string, definition: CheckedDefinition, version: number, data: unknown): unknown {
  const step = definition.steps.get(version);
  if (!step) return validate(type, definition.schema, data);
  const next = blaming(`The upcaster from version ${version}`, type, () => step.upcast(data));
  return andThen(next, (newer) => climb(type, definition, versionAfter(step), newer));
}

/** Data of any known version as readers are to see it: upcast, then validated. It is a promise if a step is async. */
export function shapeData(type: string, definition: CheckedDefinition, version: number, data: unknown): unknown {
  const knownVersion = definition.version;
  if (version === knownVersion) return validate(type, definition.schema, data);
  if (definition.steps.has(version)) return climb(type, definition, version, structuredClone(data));
  throw new TidelogError(
    "unknown_version",
    `This ${quote(type)} is of version ${quote(version)}, and this program knows 1 to ${knownVersion}: update it`,
    { details: { eventType: type, version, knownVersion } },
  );
}
