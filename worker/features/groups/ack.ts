import { milliseconds } from "../../../src/protocol/duration.ts";
import { producedId } from "../../../src/protocol/envelope.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import {
  type Ack,
  type AckOutcome,
  type AckRequest,
  type AckResult,
  MAX_ERROR_CHARS,
} from "../../../src/protocol/groups.ts";
import { randomId } from "../../../src/protocol/names.ts";
import {
  bucketOf,
  type CallContext,
  demandRight,
  type Message,
  Stamper,
  type Topic,
  toPublicError,
  type Write,
} from "../../kernel/index.ts";
import type { Group } from "./group.ts";
import type { Groups } from "./groups.ts";
import type { Named } from "./requests.ts";
import { type Failure, fail, giveBack, succeed } from "./settle.ts";
import { byPosition, type Item } from "./window.ts";

const UNSAID: Partial<Record<AckOutcome, string>> = {
  fail: "The handler failed",
  retry: "The handler asked for a retry",
  reject: "The handler rejected the event",
};

/** Only a declared consumer gives `retryFor`. */
type Settling = AckRequest & Pick<Failure, "retryFor">;

/** Appends the events of the ack at an index. Returns why not, if the topic refuses them. */
type Append = (index: number) => string | undefined;

/** The leased event that a token names. A lease that has run out holds again, if nobody has been given the event since. */
function itemOf({ window }: Group, { lease: token, outcome }: Ack, now: number): Item | undefined {
  const dot = token.indexOf(".");
  const id = token.slice(0, dot);
  const item = window.items.get(Number(token.slice(dot + 1)));
  if (item && item.expired?.id === id && outcome !== "release") {
    const others = outcome === "extend" ? [...window.items.values()].filter(({ expired }) => expired?.id === id) : [];
    for (const each of [...others.sort(byPosition), item]) window.revive(each, now);
  }
  return item?.lease?.id === id ? item : undefined;
}

function apply(group: Group, { acks, retryFor }: Settling, append: Append | undefined, now: number): AckResult {
  const result: AckResult = { lost: [] };
  const ackedBefore = group.state.acked;
  let handled = 0;
  let handlerMs = 0;
  const buckets = new Map<string, number>();
  for (const [index, ack] of acks.entries()) {
    const item = itemOf(group, ack, now);
    const outcome = ack.outcome ?? "ack";
    if (!item?.lease) result.lost.push(ack.lease);
    else if (outcome === "extend") group.window.renew(item.lease, now);
    else if (outcome === "release") giveBack(group, item);
    else {
      const duration = ack.duration ?? now - item.lease.since;
      const refusal = Number(ack.lines) > 0 ? append?.(index) : undefined;
      handled++;
      handlerMs += duration;
      const bucket = bucketOf(duration);
      buckets.set(bucket, (buckets.get(bucket) ?? 0) + 1);
      if (refusal) result.refused = [...(result.refused ?? []), { lease: ack.lease, error: refusal }];
      if (outcome === "ack" && !refusal) succeed(group, item, duration, now);
      else {
        const error = (refusal || ack.error || UNSAID[outcome] || "").slice(0, MAX_ERROR_CHARS).toWellFormed();
        const delay = outcome === "retry" ? milliseconds(ack.delay ?? 0) : undefined;
        fail(group, item, { error, duration, delay, isFinal: outcome === "reject", retryFor }, now);
      }
    }
  }
  if (handled > 0) {
    group.topic.count("acks", group.state.acked - ackedBefore);
    group.topic.count("handled", handled);
    group.topic.count("handler_ms", handlerMs);
    for (const [bucket, count] of buckets) group.topic.count("handler_bucket", count, bucket);
  }
  return result;
}

/** For each ack: its events, or why they cannot be stored. */
function stampAcks(topic: Topic, acks: Ack[], { caller, lines }: CallContext): (Message[] | TidelogError)[] {
  const stamper = new Stamper({ topic: topic.name, subject: caller.subject });
  const producer = randomId();
  let line = 0;
  return acks.map((ack) => {
    const from = line;
    line += Number(ack.lines ?? 0);
    try {
      demandRight(caller, "publish", topic.name);
      return stamper.stampAll(lines.slice(from, line), (at) => producedId(producer, from + at + 1));
    } catch (error) {
      return toPublicError(error);
    }
  });
}

function appendTo(topic: Topic, write: Write, acks: Ack[], batches: (Message[] | TidelogError)[]): Append {
  return (index) => {
    try {
      const batch = batches[index];
      if (!Array.isArray(batch)) throw batch;
      write.attempt(() => write.append(batch));
      return undefined;
    } catch (error) {
      if (!(error instanceof TidelogError)) throw error;
      topic.count("refusals", Number(acks[index]?.lines), error.code);
      return `What the handler published was refused (${error.code}): ${error.message}`;
    }
  };
}

/** Settles deliveries in the order given. An ack and the events that come with it commit together or not at all. */
export function settleAcks(
  groups: Groups,
  request: Named<Settling>,
  context: CallContext,
): AckResult | Promise<AckResult> {
  const { topic } = groups;
  const { group: name, acks } = request;
  const settle = (append?: Append): AckResult => groups.use(name, (group, now) => apply(group, request, append, now));
  if (context.lines.length === 0) return settle();
  const stamped = stampAcks(topic, acks, context);
  // The events of an ack that has been taken already are not judged again.
  const batches = (): Message[][] =>
    groups.use(name, (group, now) =>
      stamped.filter(
        (batch, at): batch is Message[] =>
          Array.isArray(batch) && batch.length > 0 && !!itemOf(group, acks[at] as Ack, now),
      ),
    );
  return topic.write(context, (write) => settle(appendTo(topic, write, acks, stamped)), { batches });
}
