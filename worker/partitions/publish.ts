import { TidelogError } from "../../src/protocol/errors.ts";
import type { Outcome, PublishFrame, Results } from "../../src/protocol/frames.ts";
import { partitionOf } from "../../src/protocol/hash.ts";
import { MAX_FRAMES_IN_FLIGHT } from "../../src/protocol/limits.ts";
import { advance } from "../../src/protocol/offset.ts";
import type { AppendInput, AppendResult } from "../events/part.ts";
import { checkPublishFrame } from "../events/publish-frame.ts";
import { Stamper } from "../log/message.ts";
import { type Logs, Moved, settled, widen } from "./logs.ts";

/** Producers of one socket whose frames may follow each other unanswered. Another's go one at a time. */
const MAX_PIPELINED_PRODUCERS = 64;

/** The events of one request that go to one partition, and where they stand in the request. */
interface Share {
  partition: number;
  indexes: number[];
  lines: string[];
}

/** A producer's latest frame on one socket. */
interface Latest {
  lastSeq: number;
  isTaken: Promise<boolean>;
  unanswered: { count: number };
}

const latestFrames = new WeakMap<object, Map<string, Latest>>();

/** With no key it goes by an id, which has to meet its duplicate, or else stays with its producer's other events. */
function routingKey(line: string, producer: string): string {
  try {
    const { partitionkey, id } = JSON.parse(line);
    return [partitionkey, id].find((each) => typeof each === "string") ?? producer;
  } catch {
    // The partition will say what is wrong with it.
    return producer;
  }
}

function share({ lines, all }: Logs, producer: string): Share[] {
  const byPartition = Map.groupBy(lines.keys(), (at) =>
    partitionOf(routingKey(lines[at] as string, producer), all.length),
  );
  return Array.from(byPartition, ([partition, indexes]) => ({
    partition,
    indexes,
    lines: indexes.map((at) => lines[at] as string),
  }));
}

/** An error about one event of a share, as one about that event of the request. */
function inRequest({ indexes }: Share, total: number): (error: TidelogError) => never {
  return (error) => {
    const index = indexes[indexes.length === 1 ? 0 : (error.details.index as number)];
    if (index === undefined || error.retryable) throw error;
    const message = `Event ${index + 1} of ${total}: ${error.message.replace(/^Event \d+ of \d+: /, "")}`;
    throw new TidelogError(error.code, message, { details: { ...error.details, index } });
  };
}

/** Atomic in each partition. Where there are several, all check their share before any stores it. */
export async function append(logs: Logs, { producer }: AppendInput): Promise<AppendResult> {
  const shares = share(logs, producer);
  const isSplit = shares.length > 1;
  if (isSplit) {
    new Stamper({ topic: logs.topic, subject: "" }).stampAll(logs.lines, () => producer);
    const check = (each: Share): Promise<unknown> =>
      logs
        .call(each.partition, {}, { op: "partitions.admit", lines: each.lines })
        .catch(inRequest(each, logs.lines.length));
    await settled(shares.map(check));
  }
  const offsets: AppendResult["offsets"] = [];
  const store = async ({ partition, indexes, lines }: Share): Promise<void> => {
    const input: AppendInput = { producer: isSplit ? `${producer}.${partition}` : producer };
    const result = await logs.call<AppendResult>(partition, input, { lines });
    for (const [at, slot] of result.offsets.entries())
      offsets[indexes[at] as number] = slot && widen(logs, partition, slot);
  };
  try {
    await settled(shares.map(store));
    return { offsets };
  } catch (error) {
    const stored = Object.keys(offsets).map(Number);
    if (stored.length === 0 || error instanceof Moved) throw error;
    const { code, message, details } = error as TidelogError;
    const partly = `Only some partitions took their events: "stored" has the indexes of those. ${message}`;
    throw new TidelogError(code, partly, { retryable: false, details: { ...details, stored } });
  }
}

async function publishShares(logs: Logs, frame: PublishFrame): Promise<Results["publish"]> {
  const { producer, seq, settled: upTo, verbatim } = frame;
  // For each event: its partition, the outcome that covers it, and its place in that outcome.
  const fates: [number, Outcome, number][] = [];
  const send = async ({ partition, indexes, lines }: Share): Promise<void> => {
    const input = { producer, seq, settled: upTo, verbatim, seqs: indexes.map((at) => seq + at) };
    const { outcomes } = await logs.call<Results["publish"]>(partition, input, { lines });
    let next = 0;
    for (const outcome of outcomes) {
      for (let at = 0; at < outcome.count; at++) fates[indexes[next++] as number] = [partition, outcome, at];
    }
  };
  await settled(share(logs, producer).map(send));
  const outcomes: Outcome[] = [];
  for (const [index, [partition, outcome, at]] of fates.entries()) {
    const offset = outcome.offset && widen(logs, partition, advance(outcome.offset, at));
    if (fates[index - 1]?.[1] === outcome) (outcomes.at(-1) as Outcome).count++;
    else outcomes.push({ ...outcome, count: 1, offset });
  }
  return { outcomes };
}

/**
 * A partition sees only some of a producer's numbers, so it cannot tell that a frame has overtaken another. That is
 * seen to here: a frame with `after` waits for the one before it, and is refused unless all of that one was taken.
 */
export async function publish(logs: Logs, frame: PublishFrame): Promise<Results["publish"]> {
  checkPublishFrame(frame, logs.lines);
  const latest = latestFrames.get(logs.origin) ?? new Map<string, Latest>();
  latestFrames.set(logs.origin, latest);
  const before = latest.get(frame.producer);
  const unanswered = before?.unanswered ?? { count: 0 };
  const run = async (): Promise<Results["publish"]> => {
    const follows = before && before.lastSeq === frame.after && unanswered.count <= MAX_FRAMES_IN_FLIGHT;
    if (!frame.after || (follows && (await before.isTaken))) return publishShares(logs, frame);
    throw new TidelogError("out_of_order", "An earlier frame of this producer was not taken: send that one first");
  };
  unanswered.count++;
  const result = run().finally(() => unanswered.count--);
  const isTaken = result.then(({ outcomes }) => !outcomes.some(({ error }) => error?.retryable)).catch(() => false);
  latest.delete(frame.producer);
  latest.set(frame.producer, { lastSeq: frame.seq + logs.lines.length - 1, isTaken, unanswered });
  if (latest.size > MAX_PIPELINED_PRODUCERS) latest.delete(latest.keys().next().value as string);
  return result;
}
