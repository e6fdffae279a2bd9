// A topic's projection is part of its rule.

export type { Rule, RuleProjection } from "../rules/index.ts";
export { ruleFor } from "../rules/index.ts";
