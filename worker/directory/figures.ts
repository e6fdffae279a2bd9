import { TidelogError } from "../../src/protocol/errors.ts";
import type { GroupList } from "../../src/protocol/groups.ts";
import { TRUSTED } from "../auth/caller.ts";
import type { TopicCore } from "../topic/core.ts";
import { neediest } from "./listing.ts";
import { addAmounts, type Figures, type Gauges, type GroupFigures } from "./report.ts";

/** The name of a partition's object; empty for the topic's own. */
export function partOf({ ctx, partition }: TopicCore): string {
  return partition === undefined ? "" : (ctx.id.name ?? "");
}

async function groupsOf(core: TopicCore): Promise<GroupFigures[]> {
  // Each partition reports its own share, and to ask the topic's object would wake them all.
  if (!core.meta || !core.isJson || (core.partition === undefined && core.partitions > 1)) return [];
  try {
    return ((await core.call("groups.list", {}, { caller: TRUSTED, lines: [] })) as GroupList).groups;
  } catch (error) {
    if (error instanceof TidelogError) return [];
    throw error;
  }
}

/** What this object holds now, or `undefined` if the topic does not exist. It writes nothing. */
export async function figuresOf(core: TopicCore): Promise<Figures | undefined> {
  const groups = await groupsOf(core);
  const { meta, log, sockets, relays, partition } = core;
  if (!meta || !core.isCurrent) return undefined;
  const gauges: Gauges = {
    topics: partition === undefined ? 1 : 0,
    events: log.events,
    bytes: log.bytes,
    sockets: partition === undefined ? sockets.size + relays.sockets : 0,
    // Every partition has every group.
    groups: partition ? 0 : groups.length,
    lag: 0,
    inFlight: 0,
    deadLetters: 0,
  };
  for (const { lag, inFlight, deadLetters } of groups) addAmounts(gauges, { lag, inFlight, deadLetters });
  return { contentType: meta.contentType, createdAt: meta.createdAt, gauges, groups: neediest(groups) };
}
