// The rules that `createWorker` is given.

import { matchPattern } from "../../../src/events/pattern.ts";
import { checkFunction } from "../../../src/handlers/options.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { messageOf, quote } from "../../../src/protocol/errors.ts";
import { isRecord } from "../../../src/protocol/json.ts";
import { MAX_SCREENING_MS, RULE_TIMEOUT_MS } from "../../../src/protocol/limits.ts";
import { checkName } from "../../../src/protocol/names.ts";
import { encodeState } from "../../../src/protocol/state.ts";
import { invalid, refuseUnknown, workerOptions } from "../../kernel/index.ts";
import type { Rule, RuleOptions, RuleProjection } from "./options.ts";

const HOOKS = [
  "accept",
  "acceptSignal",
  "acceptRequest",
  "acceptStream",
  "acceptStop",
  "acceptPresence",
  "acceptChange",
] as const;

/** A rule, and the topic that it has matched. */
export interface Matched {
  rule: Rule;
  topic: string;
  params: Record<string, string>;
}

/** The latest answer, as it is asked for with each event of a commit. */
let last: { topic: string; rules: unknown; matched: Matched | undefined } | undefined;

export function ruleFor(topic: string): Matched | undefined {
  const { rules } = workerOptions<RuleOptions>();
  if (last?.topic !== topic || last.rules !== rules) last = { topic, rules, matched: match(rules, topic) };
  return last.matched;
}

function match(rules: RuleOptions["rules"], topic: string): Matched | undefined {
  for (const pattern in rules) {
    const params = matchPattern(pattern, topic, "/");
    if (params) return { rule: rules[pattern] as Rule, topic, params };
  }
  return undefined;
}

function checkProjection(projection: RuleProjection, name: string): void {
  if (!isRecord(projection)) throw invalid(name, "what project takes: { name, version, initial, reduce }", projection);
  const { version = 1, types = "*", onGap = "fail" } = projection;
  checkName(projection.name, `${name}.name`);
  checkFunction(projection.reduce, `${name}.reduce`);
  if (typeof version !== "number" && typeof version !== "string")
    throw invalid(`${name}.version`, "a number or text", version);
  if (![types].flat().every((type) => type && typeof type === "string"))
    throw invalid(`${name}.types`, "types or patterns", types);
  if (onGap !== "fail" && onGap !== "rebuild") throw invalid(`${name}.onGap`, '"fail" or "rebuild"', onGap);
  try {
    encodeState(structuredClone(projection.initial));
  } catch (error) {
    throw invalid(`${name}.initial`, "data that can be stored", messageOf(error));
  }
}

/** Refuses a wrong rule when the Worker starts. A misspelt hook would otherwise let everything in. */
export function checkRules({ rules = {} }: RuleOptions): void {
  if (!isRecord(rules)) throw invalid("rules", 'rules by topic pattern, such as { "rooms/{id}": { accept } }', rules);
  for (const [pattern, rule] of Object.entries(rules)) {
    const name = `The rule for ${quote(pattern)}`;
    if (!isRecord(rule)) throw invalid(name, "an object, such as { schema, accept }", rule);
    refuseUnknown(rule, ["schema", ...HOOKS, "projection", "timeout"]);
    const { schema, projection, timeout = RULE_TIMEOUT_MS } = rule as Rule;
    for (const hook of HOOKS) if (rule[hook] !== undefined) checkFunction(rule[hook], `${name}: ${hook}`);
    if (schema !== undefined && typeof schema?.incoming !== "function") {
      throw invalid(`${name}: schema`, "what defineEvents or collectionSchema gives", schema);
    }
    if (projection !== undefined) checkProjection(projection, `${name}: projection`);
    const ms = milliseconds(timeout, `${name}: timeout`);
    if (ms < 1 || ms > MAX_SCREENING_MS) throw invalid(`${name}: timeout`, "from 1 ms to 20 s", timeout);
  }
}
