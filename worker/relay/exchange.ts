// What a topic and the objects that hold its sockets say to each other. Each such object is a hub, with a number.

import type { ClaimChange } from "../live/claims.ts";
import type { TidelogEnv } from "../options.ts";
import type { News } from "../socket/news.ts";

/** The hub that is the topic's own object. Relays count from 1. */
export const HOME = 0;

/** From a topic, or a partition, to a hub. A topic has one of these under way to each relay at a time. */
export interface Dispatch {
  news: News;
  /** Asks for claims: all of them, or only the changes if this is the `mark` of the relay's last report. */
  claimsSince?: string;
}

export interface Report {
  sockets: number;
  /** Whether any of them wants the live tail. */
  isListening: boolean;
  claims?: { mark: string; isAll: boolean; changes: ClaimChange[] };
}

export interface HubStub extends Fetcher {
  exchange(dispatch: Dispatch): Promise<Report>;
}

/** The name of a topic's relay or partition. No topic's name has a star, so it is nobody else's. */
export function objectName(topic: string, index: number | undefined): string {
  return index === undefined ? topic : `${topic}*${index}`;
}

/** It throws for an object that was reached by its id. From a constructor that ends it, so its next start has a name. */
export function addressOf({ id: { name } }: DurableObjectState): { topic: string; index: number | undefined } {
  if (name === undefined) throw new Error("An object of Tidelog must be reached by its name, not by its id");
  const [, topic = name, index] = /^(.+)\*(\d+)$/s.exec(name) ?? [];
  return { topic, index: index === undefined ? undefined : Number(index) };
}

export function hubStub(env: TidelogEnv, topic: string, hub: number): HubStub {
  const stub =
    hub === HOME ? env.TIDELOG_TOPICS.getByName(topic) : env.TIDELOG_RELAYS?.getByName(objectName(topic, hub));
  return stub as unknown as HubStub;
}
