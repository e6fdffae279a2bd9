import { type Coordinate, OWN_OBJECT_ONLY, settled } from "../../contract/index.ts";
import type { Signature } from "../../kernel/index.ts";
import type { Placed } from "../placement.ts";
import { objectName } from "../rpc.ts";

// A topic's own object is part 0 of a backup, and its partitions follow. The own object leads, and calls each part.

/** What the operations on one part have in common. */
export const OF_PART = {
  right: "internal",
  effect: "manage",
  idempotent: true,
  whileRestoring: true,
  partitions: OWN_OBJECT_ONLY,
} as const;

/** What those on the whole topic have. */
export const OF_WHOLE = { right: "admin", effect: "manage", idempotent: true, whileRestoring: true } as const;

/** No change of settings, delete or other step of a backup comes in between. */
export function inItsTurn<Result>(): { coordinate: Coordinate<Result> } {
  return { coordinate: ({ inTurn, here }) => inTurn(here) };
}

export function callPart<Input, Result>(
  topic: Placed,
  part: number,
  operation: Signature<Input, Result>,
  input: NoInfer<Input>,
): Promise<Result> {
  return topic.reach(objectName(topic.name, part === 0 ? undefined : part - 1)).call(operation, input);
}

/** Runs `work` for the parts from `first` to `last`, all at once. */
export function forParts<Result>(
  first: number,
  last: number,
  work: (part: number) => Promise<Result>,
): Promise<Result[]> {
  return settled(Array.from({ length: last - first + 1 }, (_, at) => work(first + at)));
}

export function lastPartOf({ meta }: Placed): number {
  return meta?.partitions ?? 0;
}
