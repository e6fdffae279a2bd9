import { messageOf, TidelogError } from "./errors.ts";
import { MAX_DEPTH } from "./limits.ts";

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** `JSON.parse` with a coded error. `what` names the text, as in "The body". */
export function parseJson(text: string, what: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new TidelogError("invalid_json", `${what} is not valid JSON: ${messageOf(cause)}`, { cause });
  }
}

/** Whether `text` is longer than `limit` in UTF-8. It encodes only when the length alone cannot tell. */
export function exceedsBytes(text: string, limit: number): boolean {
  return text.length > limit || (text.length * 3 > limit && new TextEncoder().encode(text).length > limit);
}

interface Fault {
  /** From the faulty value up to the root. */
  path: string[];
  /** What JSON cannot carry; absent if the value is too deep. */
  found?: string;
}

function findFault(value: unknown, parents: unknown[]): Fault | undefined {
  if (typeof value === "string" || typeof value === "boolean" || value === null) return undefined;
  if (typeof value === "number") return Number.isFinite(value) ? undefined : { path: [], found: `${value}` };
  if (typeof value !== "object") return { path: [], found: value === undefined ? "undefined" : `a ${typeof value}` };
  const record = value as Record<string, unknown>;
  if (parents.includes(value)) return { path: [], found: "a cycle" };
  if (parents.length >= MAX_DEPTH) return { path: [] };
  const isArray = Array.isArray(value);
  if (!isArray && record.constructor !== Object) {
    if (typeof record.toJSON === "function") return undefined;
    // A Map, a Set or a typed array would silently become something else.
    const kind = Object.prototype.toString.call(value).slice(8, -1);
    if (kind !== "Object") return { path: [], found: `a ${kind}` };
  }
  parents.push(value);
  for (const key of isArray ? value.keys() : Object.keys(record)) {
    const member = record[key];
    const fault = member === undefined && !isArray ? undefined : findFault(member, parents);
    if (fault) {
      fault.path.push(`${key}`);
      return fault;
    }
  }
  parents.pop();
  return undefined;
}

/** Refuses a value that would not come back from JSON as it went in. `what` is the root of the path in the error. */
export function checkJsonValue(value: unknown, what: string): void {
  const fault = value === undefined ? undefined : findFault(value, []);
  if (!fault) return;
  if (!fault.found) throw tooDeep(what);
  const path = [what, ...fault.path.reverse()].join(".");
  throw new TidelogError("invalid_event", `${path} is ${fault.found}, which JSON cannot carry`, { details: { path } });
}

function isTooDeep(value: unknown, allowed: number): boolean {
  if (typeof value !== "object" || value === null) return false;
  if (allowed === 0) return true;
  if (Array.isArray(value)) return value.some((member) => isTooDeep(member, allowed - 1));
  for (const key in value) if (isTooDeep((value as Record<string, unknown>)[key], allowed - 1)) return true;
  return false;
}

/**
 * Refuses parsed JSON that is nested too deep, before it can overflow the stack of RPC or `JSON.stringify`.
 * `wrapping` is how many levels may lie around the user's own value.
 */
export function checkDepth(value: unknown, what: string, wrapping = 4): void {
  if (isTooDeep(value, MAX_DEPTH + wrapping)) throw tooDeep(what);
}

function tooDeep(what: string): TidelogError {
  return new TidelogError("too_deep", `${what} is nested more than ${MAX_DEPTH} levels deep`);
}
