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

/** `path` starts with what the whole is called, and goes on with the key of each of `parents` that leads to `value`. */
function checkMember(value: unknown, path: (string | number)[], parents: unknown[]): void {
  if (typeof value === "string" || typeof value === "boolean" || value === null || Number.isFinite(value)) return;
  const record = value as Record<string, unknown>;
  if (typeof value !== "object")
    refuse(path, value === undefined || typeof value === "number" ? `${value}` : `a ${typeof value}`);
  if (parents.includes(value)) refuse(path, "a cycle");
  if (parents.length >= MAX_DEPTH) throw tooDeep(path[0] as string);
  const isArray = Array.isArray(value);
  if (!isArray && record.constructor !== Object) {
    if (typeof record.toJSON === "function") return;
    // A Map, a Set or a typed array would silently become something else.
    const kind = Object.prototype.toString.call(value).slice(8, -1);
    if (kind !== "Object") refuse(path, `a ${kind}`);
  }
  parents.push(value);
  for (const key of isArray ? value.keys() : Object.keys(record)) {
    const member = record[key];
    path.push(key);
    if (member !== undefined || isArray) checkMember(member, path, parents);
    path.pop();
  }
  parents.pop();
}

function refuse(keys: (string | number)[], found: string): never {
  const path = keys.join(".");
  throw new TidelogError("invalid_event", `${path} is ${found}, which JSON cannot carry`, { details: { path } });
}

/** Refuses a value that would not come back from JSON as it went in. `what` is the root of the path in the error. */
export function checkJsonValue(value: unknown, what: string): void {
  if (value !== undefined) checkMember(value, [what], []);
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
