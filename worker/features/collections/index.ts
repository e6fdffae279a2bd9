import { quote } from "../../../src/protocol/errors.ts";
import type { Feature, FeatureHooks, Scope } from "../../contract/index.ts";
import { flag, parseMessage, stillBuilding } from "../../kernel/index.ts";
import { settleChange } from "./change.ts";
import { compact, isCompactionDue } from "./compaction.ts";
import { ruleFor } from "./needs.ts";
import { ROW_TABLES, RowIndex } from "./row-index.ts";

const TIMER = "collections";

function hooks(topic: Scope): FeatureHooks {
  const index = new RowIndex(topic);
  const hasWork = (): boolean => (!!index.progress && !index.isLive) || isCompactionDue(topic, index);

  function isDeclared(): boolean {
    const rule = ruleFor(topic.name)?.rule;
    return !!(rule?.acceptChange || rule?.schema?.holdsCollections || topic.settings.compactChanges);
  }

  function plan(): void {
    if (hasWork()) topic.timers.set(TIMER, Date.now());
  }

  return {
    timers: {
      async [TIMER](now) {
        // The refusal that set this timer may have undone the start.
        if (!index.progress && topic.meta) index.start(false);
        if (index.isLive) await compact(topic, index);
        else topic.transaction(() => index.build());
        return topic.isCurrent && hasWork() ? now : undefined;
      },
    },
    configured() {
      if (!index.progress && topic.settings.compactChanges && topic.isJson) index.start(false);
      plan();
    },
    placing(message, placing) {
      if (message.event) return;
      if (!index.progress) {
        if (!message.isBundled && !isDeclared()) return;
        index.start(!!message.isBundled && placing.position === 1);
        index.build(placing.uncommitted);
      }
      if (index.isLive) return settleChange(topic, index, message, placing);
      throw stillBuilding(topic, TIMER, `The rows of ${quote(topic.name)} are being indexed`, index.progress?.reached);
    },
    placed({ event, text }, position) {
      if (!event && index.isLive) index.add(text, position);
    },
    committed: plan,
    *erase() {
      // The index names rows, so the erasure is complete only when it has been made anew.
      while (index.progress?.isStale && index.build()) yield;
    },
    removing(entries, isErasure) {
      if (!index.progress) return;
      if (!isErasure) return index.remove(entries);
      if (entries.some(({ text }) => parseMessage(text))) index.restart();
      plan();
    },
  };
}

/** Knows the rows of a topic that holds collections: for patches, for rules, and to keep its log short. */
export const collections: Feature = { tables: [ROW_TABLES], settings: { compactChanges: flag }, hooks };
