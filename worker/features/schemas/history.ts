// The schemas that a type has had. Compatibility is not transitive: a property can be dropped, and come back with
// another type, in two harmless steps. So a new schema is held against all of them.

import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_FAULTS, type SchemaBreak } from "../../../src/protocol/schemas.ts";
import type { Topic } from "../../kernel/index.ts";
import { breaksBetween } from "./compatibility.ts";
import { MAX_EARLIER_SCHEMAS } from "./limits.ts";
import { Validator } from "./validator.ts";

type Earlier = { id: number; version: number; schema: string };

function incompatible(type: string, version: number, found: SchemaBreak[]): TidelogError {
  const reasons = found.slice(0, MAX_FAULTS);
  const list = reasons.map(({ breaks, path, message }) => `It breaks ${breaks} at ${path}: ${message}.`).join(" ");
  const what = `The new schema of ${quote(type)} does not suit one that it has had, at version ${version}`;
  const advice = "If readers can upcast it, register it as a new version with force";
  return new TidelogError("incompatible_schema", `${what}. ${list} ${advice}`, { details: { reasons, version } });
}

/** Throws if `next` breaks with an earlier schema. With `force` it gives the ids of all that it breaks with. */
export function checkHistory({ sql }: Topic, type: string, next: Validator, force: boolean): number[] {
  const broken: number[] = [];
  const query = "SELECT id, version, schema FROM schema_history WHERE type = ? ORDER BY id DESC";
  for (const { id, version, schema } of sql.exec<Earlier>(query, type)) {
    const breaks = breaksBetween(new Validator(JSON.parse(schema), next.checkFormats), next);
    if (breaks.length === 0) continue;
    if (!force) throw incompatible(type, version, breaks);
    broken.push(id);
  }
  return broken;
}

/** Adds a schema, and forgets those in `broken`: a break that was forced once need not be forced again. */
export function recordHistory({ sql }: Topic, type: string, version: number, text: string, broken: number[]): void {
  const gone = "DELETE FROM schema_history WHERE type = ? AND (schema = ? OR id IN (SELECT value FROM json_each(?)))";
  sql.exec(gone, type, text, JSON.stringify(broken));
  // A type that has only handling settings makes no promise about its data.
  if (text === "true") return;
  sql.exec("INSERT INTO schema_history VALUES (NULL, ?, ?, ?)", type, version, text);
  const oldest = "SELECT id FROM schema_history WHERE type = ? ORDER BY id DESC LIMIT -1 OFFSET ?";
  sql.exec(`DELETE FROM schema_history WHERE id IN (${oldest})`, type, MAX_EARLIER_SCHEMAS);
}
