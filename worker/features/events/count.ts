import type { Count, CountQuery } from "../../../src/protocol/count.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { partitionOf } from "../../../src/protocol/hash.ts";
import { LONG_POLL_MS, SCAN_BYTES } from "../../../src/protocol/limits.ts";
import { checkOffset, type Gap, type Offset, positionOf, START } from "../../../src/protocol/offset.ts";
import { type Operation, type Partitions, settled, slotsOf, sum } from "../../contract/index.ts";
import {
  attributeText,
  eventFilter,
  type Given,
  refuseUnknown,
  resolveCursor,
  type Topic,
  wholeNumber,
} from "../../kernel/index.ts";
import { longPoll, type TopicRequest } from "../../transport/index.ts";
import { checkReadTypes } from "./read-query.ts";

function parse(given: Given): CountQuery {
  refuseUnknown(given, ["after", "from", "types", "key", "max"]);
  const offset = (value: unknown): Offset | undefined => (value == null ? undefined : checkOffset(value));
  return {
    after: offset(given.after),
    from: offset(given.from),
    types: checkReadTypes(given.types ?? []),
    key: attributeText(given.key, "key"),
    max: wholeNumber(given.max, "max"),
  };
}

/** What is kept past a cursor can always be counted, so there is no gap: the count starts where a reader would resume. */
function positionIn(topic: Topic, cursor: Offset | undefined): number {
  try {
    return cursor ? resolveCursor(topic, cursor) : topic.log.floor;
  } catch (error) {
    if (error instanceof TidelogError && error.code === "gap") return positionOf((error.details as Gap).resume);
    throw error;
  }
}

function countIn(topic: Topic, query: CountQuery): Count {
  topic.requireJson();
  const { log } = topic;
  const { types, key, max = Infinity } = query;
  const origin = positionIn(topic, query.after);
  const start = query.from ? positionIn(topic, query.from) : origin;
  const holes = log.distance(log.floor) - log.events;
  const edition = `${topic.offsetAt(origin)}+${holes}${log.edition ? `+${log.edition}` : ""}`;
  const whole = (count: number): Count => ({ count, next: topic.tail, upToDate: true, edition });
  if (!types && key === undefined && holes === 0) return whole(Math.min(log.distance(start), max));
  const passes = eventFilter(query);
  let count = 0;
  let scanned = 0;
  for (const entry of log.entries(start)) {
    if (count >= max) break;
    const verdict = scanned < SCAN_BYTES ? passes(entry) : undefined;
    if (verdict === undefined) return { count, next: topic.offsetAt(entry.position - 1), upToDate: false, edition };
    scanned += entry.text.length;
    if (verdict) count++;
  }
  return whole(count);
}

async function spreadCount(partitions: Partitions<CountQuery, Count>, query: CountQuery): Promise<Count> {
  const { all } = partitions;
  const { key, max = Infinity } = query;
  // An offset of another number of partitions is from before the topic was made anew.
  const [after, from] = [query.after, query.from].map((offset) => slotsOf(partitions, offset ?? START));
  const counts = await settled(
    all.map((partition) =>
      partitions.call(partition, {
        ...query,
        after: after?.[partition],
        from: query.from && from?.[partition],
        max: key === undefined || partition === partitionOf(key, all.length) ? query.max : 0,
      }),
    ),
  );
  const count = sum(counts, (each) => each.count);
  return {
    count: Math.min(count, max),
    next: counts.map(({ next }) => next).join("."),
    upToDate: count >= max || counts.every(({ upToDate }) => upToDate),
    edition: counts.map(({ edition }) => edition).join("."),
  };
}

async function serve(request: TopicRequest): Promise<Response> {
  const params = request.url.searchParams;
  refuseUnknown(params, ["after", "from", "type", "key", "max", "wait"]);
  const { type, wait = 0, ...given } = Object.fromEntries(params);
  const query = parse({ ...given, types: params.getAll("type") });
  const result = await longPoll(request, Math.min(milliseconds(wait, "wait"), LONG_POLL_MS), {
    wants: "tails",
    after: query.from,
    read: () => request.topic.call(count, query),
    isNews: ({ next }) => next !== (query.from ?? query.after ?? START),
  });
  return Response.json(result);
}

export const count: Operation<CountQuery, Count> = {
  name: "events.count",
  right: "subscribe",
  effect: "wait",
  idempotent: true,
  routes: ["GET /count"],
  frame: true,
  parse,
  serve,
  partitions: { spread: spreadCount },
  run: countIn,
};
