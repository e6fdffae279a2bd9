import { checkRetryPolicy } from "../../../src/handlers/retry-policy.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { isTimestamp } from "../../../src/protocol/envelope.ts";
import type { GroupSettings } from "../../../src/protocol/groups.ts";
import { MAX_ATTRIBUTE_CHARS } from "../../../src/protocol/limits.ts";
import { checkOffset } from "../../../src/protocol/offset.ts";
import type { RetryPolicy } from "../../../src/protocol/policies.ts";
import { type Check, count, flag, invalid, rate, shape, span } from "../../kernel/index.ts";
import { MAX_LEASE_MS, MAX_TYPE_PATTERNS, MIN_LEASE_MS } from "./limits.ts";

export const DEFAULTS = { attempts: 5, timeout: "5m", lease: "15s", quarantineAfter: 5 } as const;

const retryShape = shape({
  attempts: (value, name) => (value === "Infinity" ? value : count()(value, name)),
  backoff: (value) => value,
  delay: span,
  maxDelay: span,
});

const settingsShape = shape({
  types(value, name) {
    const isPattern = (type: unknown): boolean =>
      typeof type === "string" && !!type && type.length <= MAX_ATTRIBUTE_CHARS;
    if (Array.isArray(value) && value.length > 0 && value.length <= MAX_TYPE_PATTERNS && value.every(isPattern))
      return value;
    throw invalid(name, `a list of 1 to ${MAX_TYPE_PATTERNS} types or patterns`, value);
  },
  retry(value, name) {
    const policy = retryShape(value, name) as RetryPolicy;
    checkRetryPolicy({ ...policy, attempts: 1 });
    return policy;
  },
  timeout(value, name) {
    if (milliseconds(span(value, name)) === 0) throw invalid(name, "more than 0", value);
    return value;
  },
  lease(value, name) {
    const ms = milliseconds(value, name);
    if (ms < MIN_LEASE_MS || ms > MAX_LEASE_MS) throw invalid(name, "from 100 ms to 12 hours", value);
    return value;
  },
  rateLimit: rate,
  quarantineAfter: count(),
  record: flag,
} satisfies Record<keyof GroupSettings, Check>);

/** `change` over `current`, checked. A setting that is `null` goes back to its default. */
export function mergeSettings(current: GroupSettings, change: object): GroupSettings {
  return settingsShape({ ...current, ...change }, "group") as GroupSettings;
}

/** Refuses what is not a `GroupPlace`. */
export function checkPlace(place: unknown, name: string): string {
  if (place === "start" || place === "now" || isTimestamp(place)) return place;
  if (typeof place === "string" && /^[\d_.]{33,}$/.test(place)) return checkOffset(place);
  throw invalid(name, '"start", "now", an offset or an RFC 3339 time', place);
}
