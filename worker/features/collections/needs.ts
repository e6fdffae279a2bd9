// A change is held against the topic's rule, and old ones leave the log as retention takes events from it.

export { removeFrom } from "../retention/index.ts";
export { Hearing, type RowChange, ruleFor, violation } from "../rules/index.ts";
