import type { TopicSummary } from "../../../src/protocol/directory.ts";
import type { GroupFigures } from "../../kernel/index.ts";
import type { Entry } from "./catalog.ts";
import { MAX_NAMED_GROUPS } from "./limits.ts";
import { rateOf } from "./rate.ts";
import { addAmounts, type Figures } from "./report.ts";

/** A topic, with the figures of all its objects added up. */
export interface Listed extends Figures {
  name: string;
  parts: string[];
  rate: number;
  reportedAt: number;
}

export interface TopicPage {
  topics: Listed[];
  hasMore: boolean;
}

/** The groups that most need a look, with those of one name added up. */
export function mostTroubled(groups: GroupFigures[]): GroupFigures[] {
  return Array.from(
    Map.groupBy(groups, ({ name }) => name),
    ([name, all]) => {
      const sum = { lag: 0, inFlight: 0, deadLetters: 0 };
      for (const { lag, inFlight, deadLetters } of all) addAmounts(sum, { lag, inFlight, deadLetters });
      return { name, ...sum };
    },
  )
    .sort((a, b) => b.deadLetters - a.deadLetters || b.lag - a.lag)
    .slice(0, MAX_NAMED_GROUPS);
}

/** The first `limit` topics of `entries`, which are in the order of their names. */
export function listTopics(entries: Iterable<Entry>, limit: number, now: number): TopicPage {
  const topics: Listed[] = [];
  for (const { topic: name, part, figures, recent, reportedAt } of entries) {
    if (!figures) continue;
    const rate = rateOf(recent, now);
    const last = topics.at(-1);
    if (last?.name !== name) {
      if (topics.length === limit) return { topics, hasMore: true };
      topics.push({ ...figures, gauges: { ...figures.gauges }, name, parts: [part], rate, reportedAt });
      continue;
    }
    addAmounts(last.gauges, figures.gauges);
    last.groups = mostTroubled([...last.groups, ...figures.groups]);
    last.parts.push(part);
    last.rate += rate;
    last.reportedAt = Math.max(last.reportedAt, reportedAt);
  }
  return { topics, hasMore: false };
}

export function summaryOf({ name, contentType, gauges, rate, createdAt, reportedAt }: Listed): TopicSummary {
  const { events, bytes, sockets, groups, lag, deadLetters } = gauges;
  return {
    name,
    contentType,
    events,
    bytes,
    rate: Math.round(rate * 1000) / 1000,
    sockets,
    groups,
    lag,
    deadLetters,
    createdAt: new Date(createdAt).toISOString(),
    updatedAt: new Date(reportedAt).toISOString(),
  };
}
