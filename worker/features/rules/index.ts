import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { Feature } from "../../contract/index.ts";
import { JSON_TYPE, mediaTypeOf } from "../../kernel/index.ts";
import { ruleFor } from "./declaration.ts";
import { judgeOf } from "./judge.ts";

export { checkRules, ruleFor } from "./declaration.ts";
export { Hearing } from "./hearing.ts";
export { judgePresence, violation } from "./judge.ts";
export type { RowChange, Rule, RuleProjection, TopicParams } from "./options.ts";

/** The app's own checks on what enters a topic. */
export const rules: Feature = {
  hooks: (topic) => ({
    judge: (caller, use) => judgeOf(topic, caller, use),
    creating({ fork, contentType }) {
      if (!(fork || mediaTypeOf(contentType) !== JSON_TYPE) || !ruleFor(topic.name)) return;
      const why = fork ? "so it cannot be a fork, whose events would not pass it" : `so it holds ${JSON_TYPE}`;
      throw new TidelogError("rejected", `${quote(topic.name)} has a rule, ${why}`);
    },
  }),
};
