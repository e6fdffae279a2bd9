import type { GroupFigures } from "../../kernel/index.ts";

/** Amounts by name. A counter's name may end in a space and a label. */
export type Amounts = Record<string, number>;

/** What can be added up over topics. */
export type Gauges = Record<
  "topics" | "events" | "bytes" | "sockets" | "groups" | "lag" | "inFlight" | "deadLetters",
  number
>;

/** One object's log as it is now. */
export interface Figures {
  contentType: string;
  createdAt: number;
  gauges: Gauges;
  groups: GroupFigures[];
}

/** What a topic's object tells the directory. */
export interface TopicReport {
  /** The same when a report is sent again, so that its counts are added once. */
  id: string;
  topic: string;
  /** Tells the objects of one topic apart; empty for the topic's own. */
  part: string;
  /** Absent if there is no such topic, or no longer. */
  figures?: Figures;
  /** What was counted since the last report. */
  counts: Amounts;
}

/** Adds each amount of `more`, times `sign`, to `total`. */
export function addAmounts<Total extends Amounts>(total: Total, more: Amounts | undefined, sign = 1): Total {
  for (const [name, amount] of Object.entries(more ?? {}))
    (total as Amounts)[name] = (total[name] ?? 0) + sign * amount;
  return total;
}
