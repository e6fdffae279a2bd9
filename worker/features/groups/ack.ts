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
import { type CallContext, type Caller, demandRight, Stamper, type Topic, type Write } from "../../kernel/index.ts";
import type { Group } from "./group.ts";
import type { Groups } from "./groups.ts";
import type { Named } from "./requests.ts";
import { fail, giveBack, succeed } from "./settle.ts";
import { byPosition, type Item } from "./window.ts";

const UNSAID: Partial<Record<AckOutcome, string>> = {
  fail: "The handler failed",
  retry: "The handler asked for a retry",
  reject: "The handler rejected the event",
};

/** Appends one ack's events. Returns why not, if the topic refuses them. */
type Append = (lines: string[]) => string | undefined;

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

function apply(group: Group, acks: Ack[], lines: string[], append: Append | undefined, now: number): AckResult {
  const result: AckResult = { lost: [] };
  const ackedBefore = group.state.acked;
  let handled = 0;
  let handlerMs = 0;
  let line = 0;
  for (const ack of acks) {
    const from = line;
    line += Number(ack.lines ?? 0);
    const item = itemOf(group, ack, now);
    const outcome = ack.outcome ?? "ack";
    if (!item?.lease) result.lost.push(ack.lease);
    else if (outcome === "extend") group.window.renew(item.lease, now);
    else if (outcome === "release") giveBack(group, item);
    else {
      const duration = ack.duration ?? now - item.lease.since;
      const refusal = line > from ? append?.(lines.slice(from, line)) : undefined;
      handled++;
      handlerMs += duration;
      if (refusal) result.refused = [...(result.refused ?? []), { lease: ack.lease, error: refusal }];
      if (outcome === "ack" && !refusal) succeed(group, item, duration, now);
      else {
        const error = (refusal || ack.error || UNSAID[outcome] || "").slice(0, MAX_ERROR_CHARS).toWellFormed();
        const delay = outcome === "retry" ? milliseconds(ack.delay ?? 0) : undefined;
        fail(group, item, { error, duration, delay, isFinal: outcome === "reject" }, now);
      }
    }
  }
  if (handled > 0) {
    group.topic.count("acks", group.state.acked - ackedBefore);
    group.topic.count("handled", handled);
    group.topic.count("handler_ms", handlerMs);
  }
  return result;
}

function appendTo(topic: Topic, write: Write, caller: Caller): Append {
  const stamper = new Stamper({ topic: topic.name, subject: caller.subject });
  const producer = randomId();
  let seq = 0;
  return (lines) => {
    try {
      demandRight(caller, "publish", topic.name);
      const messages = stamper.stampAll(lines, () => producedId(producer, ++seq));
      write.attempt(() => write.append(messages));
      return undefined;
    } catch (error) {
      if (!(error instanceof TidelogError)) throw error;
      topic.count("refusals", lines.length, error.code);
      return `What the handler published was refused (${error.code}): ${error.message}`;
    }
  };
}

/** Settles deliveries in the order given. An ack and the events that come with it commit together or not at all. */
export function settleAcks(
  groups: Groups,
  { group: name, acks }: Named<AckRequest>,
  context: CallContext,
): AckResult | Promise<AckResult> {
  const { topic } = groups;
  const { caller, lines } = context;
  const settle = (append?: Append): AckResult =>
    groups.use(name, (group, now) => apply(group, acks, lines, append, now));
  return lines.length === 0 ? settle() : topic.write(context, (write) => settle(appendTo(topic, write, caller)));
}
