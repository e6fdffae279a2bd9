import { checkChoice } from "../../src/handlers/options.ts";
import { milliseconds } from "../../src/protocol/duration.ts";
import { producedId } from "../../src/protocol/envelope.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import { type Ack, type AckOutcome, type AckResult, MAX_ERROR_CHARS } from "../../src/protocol/groups.ts";
import { isRecord } from "../../src/protocol/json.ts";
import { randomId } from "../../src/protocol/names.ts";
import { type Caller, demandRight } from "../auth/caller.ts";
import type { CallContext } from "../capability.ts";
import { invalid, wholeNumber } from "../http/input.ts";
import { sizeOf } from "../log/appender.ts";
import type { Commit } from "../log/commit.ts";
import { Stamper } from "../log/message.ts";
import type { TopicCore } from "../topic/core.ts";
import type { Group } from "./group.ts";
import type { Groups } from "./groups.ts";
import { MAX_BATCH } from "./limits.ts";
import { itemOf } from "./pull.ts";
import { fail, giveBack, succeed } from "./settle.ts";

const OUTCOMES: AckOutcome[] = ["ack", "fail", "retry", "reject", "release", "extend"];
const UNSAID: Partial<Record<AckOutcome, string>> = {
  fail: "The handler failed",
  retry: "The handler asked for a retry",
  reject: "The handler rejected the event",
};

/** Appends one ack's events. Returns why not, if the topic refuses them. */
type Append = (lines: string[]) => string | undefined;

export function checkAcks(acks: unknown, lines: string[]): Ack[] {
  if (!Array.isArray(acks) || acks.length > MAX_BATCH) throw invalid("acks", `a list of up to ${MAX_BATCH}`, acks);
  let claimed = 0;
  for (const ack of acks) {
    if (!isRecord(ack)) throw invalid("Each ack", 'an object such as {"lease": "…"}', ack);
    const { lease, outcome, error, delay, duration } = ack;
    if (typeof lease !== "string") throw invalid("An ack's lease", "the lease of a delivery", lease);
    if (outcome != null) checkChoice(outcome as AckOutcome, OUTCOMES, "An ack's outcome");
    if (error != null && typeof error !== "string") throw invalid("An ack's error", "text", error);
    if (delay != null) milliseconds(delay, "An ack's delay");
    if (duration != null && !(Number.isFinite(duration) && (duration as number) >= 0)) {
      throw invalid("An ack's duration", "milliseconds", duration);
    }
    const count = wholeNumber(ack.lines, "An ack's lines") ?? 0;
    if (count > 0 && (outcome ?? "ack") !== "ack") throw invalid("The outcome of an ack with events", '"ack"', outcome);
    claimed += count;
  }
  if (claimed !== lines.length) throw invalid("The sum of the acks' lines", `${lines.length}, as were sent`, claimed);
  return acks;
}

function apply(group: Group, acks: Ack[], lines: string[], append: Append | undefined, now: number): AckResult {
  const result: AckResult = { lost: [] };
  const ackedBefore = group.standing.acked;
  let handled = 0;
  let handlerMs = 0;
  let line = 0;
  for (const ack of acks) {
    const from = line;
    line += Number(ack.lines ?? 0);
    const item = itemOf(group, ack.lease);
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
    group.core.count("acks", group.standing.acked - ackedBefore);
    group.core.count("handled", handled);
    group.core.count("handler_ms", handlerMs);
  }
  return result;
}

function appendTo(core: TopicCore, commit: Commit, caller: Caller): Append {
  const stamper = new Stamper({ topic: core.name, subject: caller.subject });
  const producer = randomId();
  let seq = 0;
  return (lines) => {
    try {
      demandRight(caller, "publish", core.name);
      const messages = stamper.stampAll(lines, () => producedId(producer, ++seq));
      core.appender.limiter.charge(caller, messages.length);
      commit.attempt(() => commit.append(messages, caller));
      return undefined;
    } catch (error) {
      if (!(error instanceof TidelogError)) throw error;
      core.count("refusals", lines.length, error.code);
      return `What the handler published was refused (${error.code}): ${error.message}`;
    }
  };
}

/** Settles deliveries in the order given. An ack and the events that come with it commit together or not at all. */
export function ack(
  groups: Groups,
  input: { group: unknown; acks: unknown },
  { caller, lines, peer }: CallContext,
): AckResult | Promise<AckResult> {
  const { core } = groups;
  const acks = checkAcks(input.acks, lines);
  const settle = (append?: Append): AckResult =>
    groups.use(input.group, (group, now) => apply(group, acks, lines, append, now));
  if (lines.length === 0) return settle();
  return core.appender.submit((commit) => settle(appendTo(core, commit, caller)), sizeOf(lines), peer);
}
