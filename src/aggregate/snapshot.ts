import { TidelogError } from "../protocol/errors.ts";
import { checkJsonValue, exceedsBytes } from "../protocol/json.ts";
import { MAX_SNAPSHOT_BYTES } from "../protocol/keys.ts";

/** A state as JSON. It refuses one that would come back as something else, such as a `Date` or a class's instance. */
export function encodeSnapshot(state: unknown): string {
  if (state === undefined) throw new TidelogError("invalid_argument", "it is undefined: use null");
  checkJsonValue(state, "state");
  const text = JSON.stringify(state, function (this: Record<string, unknown>, name, value) {
    const given = this[name];
    const prototype = typeof given === "object" && given !== null ? Object.getPrototypeOf(given) : null;
    if (prototype === null || prototype === Object.prototype || Array.isArray(given)) return value;
    throw new TidelogError("invalid_argument", `it holds a ${prototype.constructor?.name}, which JSON cannot carry`);
  });
  if (exceedsBytes(text, MAX_SNAPSHOT_BYTES)) {
    throw new TidelogError("too_large", `it is larger than ${MAX_SNAPSHOT_BYTES / 1024} KiB`);
  }
  return text;
}
