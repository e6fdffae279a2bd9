// A topic's registry of event types, as its routes give and take it.
//
//   GET    /v1/topics/{topic}/schemas                  subscribe  SchemaList
//   GET    /v1/topics/{topic}/schemas/{type}?version   subscribe  RegisteredSchema
//   PUT    /v1/topics/{topic}/schemas/{type}?force     admin      SchemaChange, answered with RegisteredSchema
//   DELETE /v1/topics/{topic}/schemas/{type}           admin      204

import type { Duration } from "./duration.ts";
import { type ErrorDetails, quote, TidelogError } from "./errors.ts";
import type { RetryPolicy } from "./policies.ts";

/** A JSON Schema of draft 4, 7, 2019-09 or, unless `$schema` names one of those, 2020-12. */
export type JsonSchema = boolean | Record<string, unknown>;

/** How events of one type are handled. What is set here comes before a group's or the topic's own setting. */
export interface Handling {
  /** How long a group's handler may take over one. */
  timeout?: Duration;
  /** How often a group tries one, and how long it waits in between. */
  retry?: RetryPolicy;
  /** How long an id that a publisher chose is remembered. */
  deduplicationWindow?: Duration;
  /** Quarantine an event once this many members have died while they held it. */
  quarantineAfter?: number;
  /** Whether groups keep a record of each delivery. */
  record?: boolean;
}

/** What is left out stays as it is. */
export interface SchemaChange {
  /** The `dataversion` that `schema` describes. The default is the latest, which is 1 for a new type. */
  version?: number;
  /** For an event's `data`. A new type without one takes any data. */
  schema?: JsonSchema;
  /** Whether `format` refuses data, in all versions of the type. For a new type it does not. */
  checkFormats?: boolean;
  /** Replaces all of the type's handling settings. */
  handling?: Handling;
}

export interface RegisteredType {
  type: string;
  /** The latest version. */
  version: number;
  /** All versions that may be published, in rising order. */
  versions: number[];
  /** A server of the first release checks formats, and leaves this out. */
  checkFormats?: boolean;
  handling: Handling;
  updatedAt: string;
}

/** `version` is that of `schema`: the one that was asked for, or else the latest. */
export interface RegisteredSchema extends RegisteredType {
  schema: JsonSchema;
}

export interface SchemaList {
  strict: boolean;
  /** In the order of their names. */
  types: RegisteredType[];
}

/** One of the `faults` in the details of a `schema_violation`. */
export interface SchemaFault {
  /** Such as `data.items.0.price`. */
  path: string;
  message: string;
}

/** One of the `reasons` in the details of an `incompatible_schema`. */
export interface SchemaBreak extends SchemaFault {
  breaks: "old data" | "old readers";
}

/** How many faults or reasons one error lists. */
export const MAX_FAULTS = 20;

/** The error for data that does not fit its type's schema, in a page or on the append path. */
export function schemaViolation(type: string, found: SchemaFault[], details: ErrorDetails = {}): TidelogError {
  const faults = found.slice(0, MAX_FAULTS);
  const list = faults.map(({ path, message }) => `${path}: ${message}`).join("; ");
  const more = found.length > faults.length ? `; and ${found.length - faults.length} more` : "";
  return new TidelogError("schema_violation", `${quote(type)} does not fit its schema. ${list}${more}`, {
    details: { ...details, eventType: type, faults },
  });
}
