import type { TopicEvent } from "tidelog";

export const CHOICES = ["Sun", "Wind", "Rain"] as const;
export const MESSAGES = "Messages";
/** Rows that a list on the page shows at most. */
export const MAX_ROWS = 100;

export type Demo = { "message.sent": { text: string }; "vote.cast": { choice: string } };

export interface Tally {
  counts: Map<string, number>;
  /** The first events that are still in the outbox. The confirmed state has none. */
  waiting: string[];
}

export const NO_EVENTS: Tally = { counts: new Map([...CHOICES, MESSAGES].map((name) => [name, 0])), waiting: [] };

/** Anyone may publish anything to the topic, so nothing about `data` is taken for granted. */
export function describe({ data }: TopicEvent<Demo>): string {
  const { text, choice } = Object(data);
  const said = text ?? choice ?? data;
  return (typeof said === "string" ? said : (JSON.stringify(said) ?? "")).slice(0, 500);
}

export function count(tally: Tally, event: TopicEvent<Demo> & { pending?: true }): Tally {
  const name = event.type === "vote.cast" ? event.data?.choice : event.type === "message.sent" ? MESSAGES : "";
  const before = tally.counts.get(name);
  if (before !== undefined) tally.counts.set(name, before + 1);
  if (event.pending && tally.waiting.length < MAX_ROWS) tally.waiting.push(describe(event));
  return tally;
}
