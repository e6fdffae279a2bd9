import { type Placed, partitionCount } from "../placement.ts";
import { mostTroubled } from "./listing.ts";
import { addAmounts, type Figures, type Gauges } from "./report.ts";

/** What this object holds now, or `undefined` if the topic does not exist. */
export function figuresOf(topic: Placed): Figures | undefined {
  const { meta, log, sockets, partition, hooks } = topic;
  if (!meta || !topic.isCurrent) return undefined;
  // Each partition reports its own share of the groups.
  const groups = partition === undefined && partitionCount(topic) > 1 ? [] : hooks.figures.flatMap((of) => of());
  const gauges: Gauges = {
    topics: partition === undefined ? 1 : 0,
    events: log.events,
    bytes: log.bytes,
    sockets: partition === undefined ? sockets.count : 0,
    // Every partition has every group.
    groups: partition ? 0 : groups.length,
    lag: 0,
    inFlight: 0,
    deadLetters: 0,
  };
  for (const { lag, inFlight, deadLetters } of groups) addAmounts(gauges, { lag, inFlight, deadLetters });
  return { contentType: meta.contentType, createdAt: meta.createdAt, gauges, groups: mostTroubled(groups) };
}
