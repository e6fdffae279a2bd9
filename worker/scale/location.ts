// Where in the world a topic's objects are.

import { matchPattern } from "../../src/events/pattern.ts";
import { checkChoice } from "../../src/handlers/options.ts";
import { messageOf } from "../../src/protocol/errors.ts";
import { workerOptions } from "../kernel/index.ts";

const JURISDICTIONS = ["eu", "us", "fedramp", "fedramp-high"] as const;
const HINTS = ["wnam", "enam", "sam", "weur", "eeur", "apac", "apac-ne", "apac-se", "oc", "afr", "me"] as const;

/** It holds for a topic's relays and partitions too. `null` takes back what an earlier glob has given. */
export interface TopicLocation {
  /** Where the topic must run and be stored. A topic that exists under another one, or under none, is refused. */
  jurisdiction?: (typeof JURISDICTIONS)[number] | null;
  /** Where a new topic should be made. The default is near its first caller. */
  locationHint?: (typeof HINTS)[number] | null;
}

/** What `createWorker` takes out of its `topics`. */
export type Locations = [glob: string, location: TopicLocation][];

/** Leaves out what is not given, so that it does not go over an earlier glob's. */
export function checkLocation({ jurisdiction, locationHint }: TopicLocation): TopicLocation {
  if (jurisdiction != null) checkChoice(jurisdiction, JURISDICTIONS, "jurisdiction");
  if (locationHint != null) checkChoice(locationHint, HINTS, "locationHint");
  return { ...(jurisdiction !== undefined && { jurisdiction }), ...(locationHint !== undefined && { locationHint }) };
}

export function declaredLocations(): Locations {
  return workerOptions<{ locations: Locations }>().locations ?? [];
}

export function declaredLocation(topic: string): TopicLocation {
  // Objects that are no topic, such as the list of revocations, must stay where they are whatever `**` is given.
  const all = topic.startsWith("*") ? [] : declaredLocations();
  return Object.assign({}, ...all.map(([glob, location]) => matchPattern(glob, topic, "/") && location));
}

/** A local workerd has no jurisdictions, and there all topics are in none. */
export function objectsIn(namespace: DurableObjectNamespace, { jurisdiction }: TopicLocation): DurableObjectNamespace {
  try {
    return jurisdiction ? namespace.jurisdiction(jurisdiction) : namespace;
  } catch (error) {
    if (messageOf(error).includes("not implemented in workerd")) return namespace;
    throw error;
  }
}

export function stubAt(namespace: DurableObjectNamespace, name: string, location: TopicLocation): Fetcher {
  const { locationHint } = location;
  return objectsIn(namespace, location).getByName(name, locationHint ? { locationHint } : undefined);
}
