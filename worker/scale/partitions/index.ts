import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { partitionOf } from "../../../src/protocol/hash.ts";
import { MAX_PARTITIONS } from "../../../src/protocol/limits.ts";
import type { TopicSettings } from "../../../src/protocol/settings.ts";
import { type Feature, needsOneOrder, type Operation, OWN_OBJECT_ONLY } from "../../contract/index.ts";
import { count, declaredSettings, type Message, type Revocation } from "../../kernel/index.ts";
import { type PartitionedMeta, type Placed, partitionCount } from "../placement.ts";
import type { Relayed } from "../relays/relays.ts";

/** What a partition is to be. `hubs` are the objects that hold the topic's sockets now. */
type Adoption = Pick<PartitionedMeta, "settings" | "partitions"> & {
  hubs: number[];
  revocations?: readonly Revocation[];
};

export const adopt: Operation<Adoption, void, Relayed> = {
  name: "partitions.adopt",
  right: "internal",
  effect: "manage",
  partitions: OWN_OBJECT_ONLY,
  run(topic, { hubs, revocations = [], ...initial }) {
    topic.applySettings(initial);
    topic.transaction(() => topic.access.replace(revocations));
    for (const holder of hubs) topic.sockets.add(holder);
  },
};

export const endPartition: Operation<object, void> = {
  name: "partitions.end",
  right: "internal",
  effect: "manage",
  partitions: OWN_OBJECT_ONLY,
  run(topic) {
    // They outlast the delete in the topic's own object, which gives them to its next partitions.
    topic.access.replace([]);
    return topic.lifetime.end();
  },
};

/** Events that commit with something of this partition's, as with an ack, did not come here by their key. */
function refuseStrays(topic: Placed, messages: Message[]): void {
  for (const { event, isBundled, isRewritten } of messages) {
    if (isBundled) throw needsOneOrder(topic.name, "A write to collections");
    const key = event?.partitionkey;
    if (key == null || partitionOf(key, partitionCount(topic)) === topic.partition) continue;
    const why = isRewritten
      ? "and the topic's rule, which has changed this event, cannot move it there: have its publisher set the key"
      : "so its event cannot commit with this one: publish it by itself";
    const message = `The key ${quote(key)} is in another partition of ${quote(topic.name)}, ${why}`;
    throw new TidelogError("needs_one_order", message);
  }
}

function checkChange(topic: Placed, { search, partitions = 1 }: TopicSettings, change: TopicSettings): void {
  const count = topic.meta ? partitionCount(topic) : partitions;
  if (topic.meta && "partitions" in change && Number(change.partitions ?? 1) !== count) {
    const message = `${quote(topic.name)} has ${count} partition(s), and that is fixed when a topic is created: use a new topic`;
    throw new TidelogError("conflict", message);
  }
  if (search && count > 1) throw needsOneOrder(topic.name, "Search");
}

/** A topic that is several logs, each a plain topic in an object of its own. */
export const partitioning: Feature<Relayed> = {
  operations: [adopt, endPartition],
  settings: { partitions: count(MAX_PARTITIONS) },
  hooks: (topic) => ({
    creating(meta: PartitionedMeta) {
      const { partitions = 1 } = { ...declaredSettings(topic.name), ...meta.settings };
      if (partitions > 1) meta.partitions ??= partitions;
    },
    adjustSettings(settings) {
      // What is declared later cannot move a topic's events.
      if (topic.meta && (settings.partitions ?? 1) !== partitionCount(topic))
        settings.partitions = partitionCount(topic);
    },
    checkSettings: (next, change) => checkChange(topic, next, change),
    ...(topic.partition !== undefined && { admit: (messages) => refuseStrays(topic, messages) }),
  }),
};
