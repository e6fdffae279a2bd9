import type { Outcome, Results } from "../../../src/protocol/frames.ts";
import { MAX_FRAMES_IN_FLIGHT } from "../../../src/protocol/limits.ts";
import { advance } from "../../../src/protocol/offset.ts";
import { type Partitions, settled, widen } from "../../contract/index.ts";
import { type Numbering, outOfOrder } from "../../kernel/index.ts";
import { type Share, sharesOf } from "./shares.ts";

/** Producers of one socket whose frames may follow each other unanswered. Another's go one at a time. */
const MAX_PIPELINED_PRODUCERS = 64;

export interface NumberedEvents extends Numbering {
  /** For an import: keep `authid`, and do not deduplicate by id. */
  verbatim?: boolean;
  /** Each event's number, if they do not follow one by one from `seq`. */
  seqs?: number[];
}

type OfFrame = Partitions<NumberedEvents, Results["publish"]>;

/** A producer's latest frame on one socket. */
interface Latest {
  lastSeq: number;
  isTaken: Promise<boolean>;
  unanswered: { count: number };
}

const latestFrames = new WeakMap<object, Map<string, Latest>>();

async function publishShares(partitions: OfFrame, frame: NumberedEvents): Promise<Results["publish"]> {
  const { producer, seq, settled: upTo, verbatim } = frame;
  // For each event: its partition, the outcome that covers it, and its place in that outcome.
  const results: [number, Outcome, number][] = [];
  const send = async ({ partition, indexes, lines }: Share): Promise<void> => {
    const input = { producer, seq, settled: upTo, verbatim, seqs: indexes.map((at) => seq + at) };
    const { outcomes } = await partitions.call(partition, input, lines);
    let next = 0;
    for (const outcome of outcomes) {
      for (let at = 0; at < outcome.count; at++) results[indexes[next++] as number] = [partition, outcome, at];
    }
  };
  await settled(sharesOf(partitions, producer, verbatim).map(send));
  const outcomes: Outcome[] = [];
  for (const [index, [partition, outcome, at]] of results.entries()) {
    const offset = outcome.offset && widen(partitions, partition, advance(outcome.offset, at));
    if (results[index - 1]?.[1] === outcome) (outcomes.at(-1) as Outcome).count++;
    else outcomes.push({ ...outcome, count: 1, offset });
  }
  return { outcomes };
}

/**
 * A partition sees only some of a producer's numbers, so it cannot tell that a frame has overtaken another. That is
 * seen to here: a frame with `after` waits for the one before it, and is refused unless all of that one was taken.
 */
export async function spreadFrame(partitions: OfFrame, frame: NumberedEvents): Promise<Results["publish"]> {
  const latest = latestFrames.get(partitions.sender) ?? new Map<string, Latest>();
  latestFrames.set(partitions.sender, latest);
  const before = latest.get(frame.producer);
  const unanswered = before?.unanswered ?? { count: 0 };
  const run = async (): Promise<Results["publish"]> => {
    const follows = before && before.lastSeq === frame.after && unanswered.count <= MAX_FRAMES_IN_FLIGHT;
    if (!frame.after || (follows && (await before.isTaken))) return publishShares(partitions, frame);
    throw outOfOrder();
  };
  unanswered.count++;
  const result = run().finally(() => unanswered.count--);
  const isTaken = result.then(({ outcomes }) => !outcomes.some(({ error }) => error?.retryable)).catch(() => false);
  latest.delete(frame.producer);
  latest.set(frame.producer, { lastSeq: frame.seq + partitions.lines.length - 1, isTaken, unanswered });
  if (latest.size > MAX_PIPELINED_PRODUCERS) latest.delete(latest.keys().next().value as string);
  return result;
}
