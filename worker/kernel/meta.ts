import type { TopicSettings } from "../../src/protocol/settings.ts";

/** What a topic is. It exists while this is stored. */
export interface Meta {
  generation: string;
  contentType: string;
  createdAt: number;
  /** Those set with `PUT`. */
  settings: TopicSettings;
  closed?: true;
  /** The subject that created the stream, if that lets it close the stream. */
  creator?: string;
  /** Seconds without a read or a write after which the topic is deleted. */
  ttl?: number;
  expiresAt?: string;
  fork?: Fork;
}

export interface Fork {
  source: string;
  /** The name under which the source remembers this fork, if the fork keeps its name taken. */
  hold?: string;
  /** What was asked for, to recognise a repeated request. */
  offset?: string;
  subOffset: number;
  /** The generations whose offsets stay valid here, oldest first, each up to a position. */
  lineage: { generation: string; upTo: number }[];
}

export const JSON_TYPE = "application/json";

/** A content type without its parameters, in lower case. */
export function mediaTypeOf(contentType: string | null): string {
  return (contentType ?? "").replace(/;.*/s, "").trim().toLowerCase();
}

/** Later than `previous`, and than any generation that was made in an earlier millisecond. */
export function newGeneration(previous = "0"): string {
  const fromClock = Date.now() * 1000 + Math.floor(Math.random() * 1000);
  return `${Math.max(fromClock, Number(previous) + 1)}`.padStart(16, "0");
}
