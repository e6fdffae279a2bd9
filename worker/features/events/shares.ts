import { partitionOf } from "../../../src/protocol/hash.ts";
import type { Layout } from "../../contract/index.ts";

/** The events of one request that go to one partition, and where they stand in the request. */
export interface Share {
  partition: number;
  indexes: number[];
  lines: string[];
}

/**
 * With no key it goes by an id, which has to meet its duplicate, or else stays with its producer's other events. So
 * does one that is `verbatim`: it has an id whether its publisher gave one or not, and is not deduplicated by it.
 */
function routingKey(line: string, producer: string, verbatim: boolean): string {
  try {
    const { partitionkey, id } = JSON.parse(line);
    return [partitionkey, !verbatim && id].find((each) => typeof each === "string") ?? producer;
  } catch {
    // The partition will say what is wrong with it.
    return producer;
  }
}

export function sharesOf({ lines, all }: Layout & { lines: string[] }, producer: string, verbatim = false): Share[] {
  const byPartition = Map.groupBy(lines.keys(), (at) =>
    partitionOf(routingKey(lines[at] as string, producer, verbatim), all.length),
  );
  return Array.from(byPartition, ([partition, indexes]) => ({
    partition,
    indexes,
    lines: indexes.map((at) => lines[at] as string),
  }));
}
