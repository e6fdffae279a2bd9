import type { Scope } from "../contract/index.ts";
import type { Dumps, Meta, Restoring } from "../kernel/index.ts";
import type { Origin } from "./rpc.ts";

/** Fixed when a topic is created; absent for one. */
export type PartitionedMeta = Meta & { partitions?: number };

/** A topic as the scale layer sees it, which unlike a feature knows which object it is in. */
export interface Placed extends Scope {
  /** Which partition this object is. A partitioned topic's own object is none of them, and its log stays empty. */
  readonly partition: number | undefined;
  readonly meta: PartitionedMeta | undefined;
  readonly origin: Origin;
  readonly dumps: Dumps;
  readonly restoring: Restoring;
  use<State>(State: new (topic: this) => State): State;
  applySettings(initial: Pick<PartitionedMeta, "settings" | "partitions">): void;
}

/** How many logs the topic has. One that does not exist yet has a single, empty one. */
export function partitionCount({ meta }: Placed): number {
  return meta?.partitions ?? 1;
}
