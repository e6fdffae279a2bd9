// Pulls and acks of a group. Each partition keeps its own share of the group, and its leases carry its number.

import type { Ack, AckRequest, AckResult, PullResult } from "../../../src/protocol/groups.ts";
import { partitionOf } from "../../../src/protocol/hash.ts";
import { randomId } from "../../../src/protocol/names.ts";
import { withSlot } from "../../../src/protocol/offset.ts";
import { type Layout, type Partitions, settled, unwrap, widen, wrap } from "../../contract/index.ts";
import type { Signature } from "../../kernel/index.ts";
import type { PullId } from "./pulls.ts";
import type { CheckedPull, Named } from "./requests.ts";

type Pulled = [partition: number, result: PullResult<string>];

const hasNews = ([, { deliveries, gap }]: Pulled): boolean => deliveries.length > 0 || !!gap;

/** The deliveries are `winner`'s. A gap is reported only once, so those that the others met come too. */
function present(partitions: Layout, results: Pulled[], winner = results[0] as Pulled): PullResult<string> {
  const [partition, result] = winner;
  const deliveries = result.deliveries.map((delivery) => ({
    ...delivery,
    lease: wrap(partition, delivery.lease),
    offset: widen(partitions, partition, delivery.offset),
  }));
  let gap: PullResult["gap"];
  for (const [at, { gap: met }] of results) {
    if (met)
      gap = {
        missed: met.missed + (gap?.missed ?? 0),
        resume: withSlot(gap?.resume ?? "", met.resume, at, partitions.all.length),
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
export async function spreadPull(
  partitions: Partitions<CheckedPull, PullResult<string>>,
  request: CheckedPull,
  { find, leave }: { find: Signature<Named<PullId>, boolean>; leave: Signature<Named<PullId>, void> },
): Promise<PullResult<string>> {
  const { all } = partitions;
  const { group, id = randomId(), member = "", wait } = request;
  const pullFrom = async (partition: number, held: number): Promise<Pulled> => [
    partition,
    await partitions.call(partition, { ...request, id, wait: held }),
  ];
  // A pull that is sent again starts at the partition that has its lease. If asking fails, so will the pull itself.
  const has = (at: number): Promise<boolean> =>
    partitions.callOther(at, find, { group, id, member }).catch(() => false);
  const holder = request.id === undefined || request.fresh ? -1 : (await Promise.all(all.map(has))).indexOf(true);
  const first = holder < 0 ? partitionOf(id, all.length) : holder;
  const tried: Pulled[] = [];
  for (const partition of [...all.slice(first), ...all.slice(0, first)]) {
    const pulled = await pullFrom(partition, 0);
    tried.push(pulled);
    if (hasNews(pulled)) return present(partitions, tried, pulled);
  }
  if (wait === 0) return present(partitions, tried);

  const waits = all.map((partition) => pullFrom(partition, wait));
  const winner = await Promise.race(waits).catch(() => undefined);
  const losers = all.filter((partition) => partition !== winner?.[0]);
  await Promise.allSettled(losers.map((partition) => partitions.callOther(partition, leave, { group, id, member })));
  if (!winner) await settled(waits);
  const results = (await Promise.allSettled(waits)).flatMap((each) =>
    each.status === "fulfilled" ? [each.value] : [],
  );
  return present(partitions, results, winner);
}

export async function spreadAck(
  partitions: Partitions<Named<AckRequest>, AckResult>,
  input: Named<AckRequest>,
): Promise<AckResult> {
  const shares = new Map<number, { acks: Ack[]; lines: string[]; given: Map<string, string> }>();
  let line = 0;
  for (const each of input.acks) {
    const [partition, lease] = unwrap(partitions, each.lease);
    const share = shares.get(partition) ?? { acks: [] as Ack[], lines: [] as string[], given: new Map() };
    const from = line;
    line += Number(each.lines ?? 0);
    share.acks.push({ ...each, lease });
    share.lines.push(...partitions.lines.slice(from, line));
    share.given.set(lease, each.lease);
    shares.set(partition, share);
  }
  const results = await settled(
    Array.from(shares, async ([partition, { acks, lines, given }]) => {
      const { lost, refused = [] } = await partitions.call(partition, { group: input.group, acks }, lines);
      const asGiven = (lease: string): string => given.get(lease) ?? lease;
      return { lost: lost.map(asGiven), refused: refused.map((each) => ({ ...each, lease: asGiven(each.lease) })) };
    }),
  );
  const refused = results.flatMap((result) => result.refused);
  return { lost: results.flatMap(({ lost }) => lost), refused: refused.length > 0 ? refused : undefined };
}
