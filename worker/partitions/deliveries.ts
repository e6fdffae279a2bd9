// Pulls and acks of a group. Each partition keeps its own share of the group, and its leases carry its number.

import { milliseconds } from "../../src/protocol/duration.ts";
import type { Ack, AckResult, PullRequest, PullResult } from "../../src/protocol/groups.ts";
import { partitionOf } from "../../src/protocol/hash.ts";
import { randomId } from "../../src/protocol/names.ts";
import { withSlot } from "../../src/protocol/offset.ts";
import { checkAcks } from "../groups/ack.ts";
import { type Logs, settled, unwrap, widen, wrap } from "./logs.ts";

type Pulled = [partition: number, result: PullResult<string>];

const hasNews = ([, { deliveries, gap }]: Pulled): boolean => deliveries.length > 0 || !!gap;

/** The deliveries are `winner`'s. A gap is reported only once, so those that the others met come too. */
function present(logs: Logs, results: Pulled[], winner = results[0] as Pulled): PullResult<string> {
  const [partition, result] = winner;
  const deliveries = result.deliveries.map((delivery) => ({
    ...delivery,
    lease: wrap(partition, delivery.lease),
    offset: widen(logs, partition, delivery.offset),
  }));
  let gap: PullResult["gap"];
  for (const [at, { gap: met }] of results) {
    if (met)
      gap = {
        missed: met.missed + (gap?.missed ?? 0),
        resume: withSlot(gap?.resume ?? "", met.resume, at, logs.all.length),
      };
  }
  const soonest = Math.min(...results.map(([, { retryAfter }]) => retryAfter ?? Infinity));
  return {
    ...result,
    deliveries,
    gap,
    retryAfter: deliveries.length === 0 && soonest < Infinity ? soonest : undefined,
  };
}

/**
 * A pull takes from one partition: the first that has something. If none has, it waits on all, and the first to
 * answer ends the wait on the others, which take back untried whatever they had just leased.
 */
export async function pull(logs: Logs, request: PullRequest & { group: string }): Promise<PullResult<string>> {
  const { all } = logs;
  const id = request.id ?? randomId();
  const wait = milliseconds(request.wait ?? 0, "wait");
  const pullFrom = async (partition: number, held: number): Promise<Pulled> => [
    partition,
    await logs.call(partition, { ...request, id, wait: held }),
  ];
  // A pull that is sent again starts where it did before.
  const first = partitionOf(`${id}`, all.length);
  const tried: Pulled[] = [];
  for (const partition of [...all.slice(first), ...all.slice(0, first)]) {
    const pulled = await pullFrom(partition, 0);
    tried.push(pulled);
    if (hasNews(pulled)) return present(logs, tried, pulled);
  }
  if (wait === 0) return present(logs, tried);

  const waits = all.map((partition) => pullFrom(partition, wait));
  const winner = await Promise.race(waits).catch(() => undefined);
  const leave = { group: request.group, id };
  const losers = all.filter((partition) => partition !== winner?.[0]);
  await Promise.allSettled(losers.map((partition) => logs.call(partition, leave, { op: "groups.leave" })));
  if (!winner) await settled(waits);
  const results = (await Promise.allSettled(waits)).flatMap((each) =>
    each.status === "fulfilled" ? [each.value] : [],
  );
  return present(logs, results, winner);
}

export async function ack(logs: Logs, input: { group: string; acks: unknown }): Promise<AckResult> {
  const shares = new Map<number, { acks: Ack[]; lines: string[]; given: Map<string, string> }>();
  let line = 0;
  for (const each of checkAcks(input.acks, logs.lines)) {
    const [partition, lease] = unwrap(logs, each.lease);
    const share = shares.get(partition) ?? { acks: [] as Ack[], lines: [] as string[], given: new Map() };
    const from = line;
    line += Number(each.lines ?? 0);
    share.acks.push({ ...each, lease });
    share.lines.push(...logs.lines.slice(from, line));
    share.given.set(lease, each.lease);
    shares.set(partition, share);
  }
  const results = await settled(
    Array.from(shares, async ([partition, { acks, lines, given }]) => {
      const { lost, refused = [] } = await logs.call<AckResult>(partition, { group: input.group, acks }, { lines });
      const asGiven = (lease: string): string => given.get(lease) ?? lease;
      return { lost: lost.map(asGiven), refused: refused.map((each) => ({ ...each, lease: asGiven(each.lease) })) };
    }),
  );
  const refused = results.flatMap((result) => result.refused);
  return { lost: results.flatMap(({ lost }) => lost), refused: refused.length > 0 ? refused : undefined };
}
