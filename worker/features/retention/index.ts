import type { Feature } from "../../contract/index.ts";
import { count, flag, type Hooks, shape, span, type Topic } from "../../kernel/index.ts";
import { COMPACTION_TABLES, compact, dropLatest, forgetLatest, needsCompaction } from "./compaction.ts";
import { passFor, trim } from "./trim.ts";

export { removeFrom } from "./remove.ts";

/** Upkeep waits this long, so that a busy topic pays for one pass a second rather than one for each append. */
const UPKEEP_DELAY_MS = 1000;

function hooks(topic: Topic): Hooks {
  const { log, timers } = topic;
  function plan(): void {
    const { age, count = Infinity, bytes = Infinity } = topic.settings.retention ?? {};
    if (needsCompaction(topic)) timers.set("compaction", Date.now() + UPKEEP_DELAY_MS);
    if (log.events > count || log.bytes > bytes) timers.set("retention", Date.now() + UPKEEP_DELAY_MS);
    else if (age !== undefined && log.events > 0) timers.set("retention", passFor(topic, log.timeAfter(0) ?? 0, age));
  }
  function pass(now: number): number | undefined {
    return topic.transaction(() => topic.state.together(() => trim(topic, now, UPKEEP_DELAY_MS)));
  }

  return {
    timers: {
      retention: pass,
      compaction(now) {
        topic.transaction(() => compact(topic));
        // Retention has left alone what compaction had yet to look at.
        const due = pass(now);
        if (due !== undefined) timers.set("retention", due);
        return needsCompaction(topic) ? now : undefined;
      },
    },
    configured: plan,
    committed: plan,
    removing: (entries) => forgetLatest(topic, entries),
    reclaim: () => dropLatest(topic),
  };
}

/** Takes events from the log: the oldest, past a bound, and those that a later one of their key has replaced. */
export const retention: Feature = {
  tables: [COMPACTION_TABLES],
  settings: { retention: shape({ age: span, count: count(), bytes: count() }), compaction: flag },
  hooks,
};
