// The rules that `createWorker` is given.

import { matchPattern } from "../../../src/events/pattern.ts";
import { checkFunction } from "../../../src/handlers/options.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { quote } from "../../../src/protocol/errors.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import { MAX_SCREENING_MS, RULE_TIMEOUT_MS } from "../../../src/protocol/limits.ts";
import { invalid, refuseUnknown, workerOptions } from "../../kernel/index.ts";
import type { Rule, RuleOptions } from "./options.ts";

const HOOKS = ["accept", "acceptSignal", "acceptRequest", "acceptPresence"] as const;

/** A rule, and the topic that it has matched. */
export interface Matched {
  rule: Rule;
  topic: string;
  params: Record<string, string>;
}

export function ruleFor(topic: string): Matched | undefined {
  const { rules } = workerOptions<RuleOptions>();
  for (const pattern in rules) {
    const params = matchPattern(pattern, topic, "/");
    if (params) return { rule: rules[pattern] as Rule, topic, params };
  }
  return undefined;
}

/** Refuses a wrong rule when the Worker starts. A misspelt hook would otherwise let everything in. */
export function checkRules({ rules = {} }: RuleOptions): void {
  if (!isRecord(rules)) throw invalid("rules", 'rules by topic pattern, such as { "rooms/{id}": { accept } }', rules);
  for (const [pattern, rule] of Object.entries(rules)) {
    const name = `The rule for ${quote(pattern)}`;
    if (!isRecord(rule)) throw invalid(name, "an object, such as { schema, accept }", rule);
    refuseUnknown(rule, ["schema", ...HOOKS, "timeout"]);
    const { schema, timeout = RULE_TIMEOUT_MS } = rule as Rule;
    for (const hook of HOOKS) if (rule[hook] !== undefined) checkFunction(rule[hook], `${name}: ${hook}`);
    if (schema !== undefined && typeof schema?.incoming !== "function") {
      throw invalid(`${name}: schema`, "what defineEvents or collectionSchema gives", schema);
    }
    const ms = milliseconds(timeout, `${name}: timeout`);
    if (ms < 1 || ms > MAX_SCREENING_MS) throw invalid(`${name}: timeout`, "from 1 ms to 20 s", timeout);
  }
}
