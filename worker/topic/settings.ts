import { matchPattern } from "../../src/events/pattern.ts";
import { type Rate, TokenBucket } from "../../src/handlers/token-bucket.ts";
import { milliseconds } from "../../src/protocol/duration.ts";
import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { isRecord } from "../../src/protocol/json.ts";
import { MAX_NAME_CHARS, MAX_PARTITIONS, MAX_SEARCH_FIELDS, MAX_SOCKETS } from "../../src/protocol/limits.ts";
import type { TopicSettings } from "../../src/protocol/settings.ts";
import { invalid, wholeNumber } from "../http/input.ts";
import { workerOptions } from "../options.ts";

export type Check = (value: unknown, name: string) => unknown;

export function flag(value: unknown, name: string): unknown {
  if (typeof value !== "boolean") throw invalid(name, "true or false", value);
  return value;
}

export function span(value: unknown, name: string): unknown {
  if (!Number.isFinite(milliseconds(value, name))) throw invalid(name, "a finite duration", value);
  return value;
}

export function count(most?: number): Check {
  return (value, name) => wholeNumber(value, name, 1, most);
}

function paths(value: unknown, name: string): unknown {
  const isPath = (path: unknown): boolean =>
    typeof path === "string" && path.length <= MAX_NAME_CHARS && path.split(".").every(Boolean);
  if (Array.isArray(value) && value.length > 0 && value.length <= MAX_SEARCH_FIELDS && value.every(isPath))
    return value;
  throw invalid(name, `a list of 1 to ${MAX_SEARCH_FIELDS} paths such as "customer.name"`, value);
}

/** An object with only these members. One that is `null` is left out. */
export function shape(checks: Record<string, Check>, needed: string[] = []): Check {
  return (value, name) => {
    if (!isRecord(value)) throw invalid(name, "an object", value);
    for (const key of needed)
      if (value[key] == null) throw new TidelogError("invalid_argument", `${name} needs ${key}`);
    const checked: Record<string, unknown> = {};
    for (const [key, member] of Object.entries(value)) {
      if (!Object.hasOwn(checks, key)) {
        throw new TidelogError(
          "invalid_argument",
          `${name} has no ${quote(key)}; it has ${Object.keys(checks).join(", ")}`,
        );
      }
      if (member != null) checked[key] = checks[key]?.(member, `${name}.${key}`);
    }
    return checked;
  };
}

const CHECKS: Record<keyof TopicSettings, Check> = {
  retention: shape({ age: span, count: count(), bytes: count() }),
  compaction: flag,
  deduplicationWindow: span,
  rateLimit: (value, name) => {
    const rate = shape({ limit: count(), per: span }, ["limit", "per"])(value, name) as Rate;
    return new TokenBucket(rate) && rate;
  },
  keyed: flag,
  search: shape({ fields: paths }, ["fields"]),
  strict: flag,
  partitions: count(MAX_PARTITIONS),
  socketsPerObject: count(MAX_SOCKETS),
};

export function checkSettings(settings: unknown): TopicSettings {
  return shape(CHECKS)(settings, "settings") as TopicSettings;
}

/** The settings that `createWorker` declares for a topic. */
export function declaredSettings(topic: string): TopicSettings {
  const matching = Object.entries(workerOptions().topics ?? {}).filter(([glob]) => matchPattern(glob, topic, "/"));
  return Object.assign({}, ...matching.map(([, settings]) => settings));
}
