import { matchPattern } from "../../src/events/pattern.ts";
import { TokenBucket } from "../../src/handlers/token-bucket.ts";
import { milliseconds } from "../../src/protocol/duration.ts";
import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { isRecord } from "../../src/protocol/json.ts";
import type { Rate } from "../../src/protocol/policies.ts";
import type { TopicSettings } from "../../src/protocol/settings.ts";
import { workerOptions } from "./env.ts";
import { invalid, wholeNumber } from "./input.ts";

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

export function rate(value: unknown, name: string): Rate {
  const checked = shape({ limit: count(), per: span }, ["limit", "per"])(value, name) as Rate;
  return new TokenBucket(checked) && checked;
}

/** `checks` are for the settings that features bring. */
export function checkSettings(settings: unknown, checks: Record<string, Check>): TopicSettings {
  return shape({ deduplicationWindow: span, rateLimit: rate, ...checks })(settings, "settings") as TopicSettings;
}

export interface TopicOptions {
  /** Settings by topic glob. Where several match, later ones go over earlier ones. */
  topics?: Record<string, TopicSettings>;
}

/** The settings that `createWorker` declares for a topic. */
export function declaredSettings(topic: string): TopicSettings {
  const declared = Object.entries(workerOptions<TopicOptions>().topics ?? {});
  return Object.assign({}, ...declared.map(([glob, settings]) => matchPattern(glob, topic, "/") && settings));
}
