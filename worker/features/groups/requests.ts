// Checks what clients send about a group.

import { checkChoice } from "../../../src/handlers/options.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import type { AckOutcome, AckRequest, JoinRequest, PullRequest } from "../../../src/protocol/groups.ts";
import { isRecord, parseJson } from "../../../src/protocol/json.ts";
import { LONG_POLL_MS } from "../../../src/protocol/limits.ts";
import { checkName } from "../../../src/protocol/names.ts";
import { jsonMembers, oneLine, splitJson } from "../../../src/protocol/raw-json.ts";
import { readWrittenEvent } from "../../../src/protocol/written-event.ts";
import { checkEventCount, flag, type Given, invalid, refuseUnknown, wholeNumber } from "../../kernel/index.ts";
import { MAX_BATCH } from "./limits.ts";
import { checkPlace, mergeSettings } from "./settings.ts";

export type Named<Input = object> = Input & { group: string };
export type CheckedPull = Named<PullRequest & { max: number; perKey: number; wait: number }>;

const OUTCOMES: AckOutcome[] = ["ack", "fail", "retry", "reject", "release", "extend"];

export function parseName({ group }: Given): Named {
  return { group: checkName(group, "A group's name") };
}

/** For a request that may have only these members. Their values are checked where they become a query. */
export function parseOnly<Input>(known: string[]): (given: Given) => Named<Input> {
  return ({ group, ...rest }) => {
    refuseUnknown(rest, known);
    return { ...(rest as Input), ...parseName({ group }) };
  };
}

export function parseJoin(given: Given): Named<JoinRequest> {
  const { group, from, bootstrap, ...change } = given;
  checkPlace(from ?? "start", "from");
  flag(bootstrap ?? false, "bootstrap");
  mergeSettings({}, change);
  return { ...given, ...parseName({ group }) };
}

export function parsePull({ group, member, id, max, perKey, wait, park, fresh }: Given): CheckedPull {
  return {
    member: member == null ? undefined : checkName(member, "member"),
    id: id == null ? undefined : checkName(id, "A pull's id"),
    max: wholeNumber(max, "max", 1, MAX_BATCH) ?? 1,
    perKey: wholeNumber(perKey, "perKey", 1, MAX_BATCH) ?? 1,
    wait: Math.min(milliseconds(wait ?? 0, "wait"), LONG_POLL_MS),
    park: !!park,
    fresh: !!fresh,
    ...parseName({ group }),
  };
}

export function parseAcks({ group, acks }: Given, lines: string[]): Named<AckRequest> {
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
  return { acks, ...parseName({ group }) };
}

/** The body of the route. The events in each ack's `publish` become lines, with their text as it came. */
export function splitAcks(text: string): { acks: unknown[]; lines: string[] } {
  const body = parseJson(text, "The body");
  if (!isRecord(body) || !Array.isArray(body.acks)) {
    throw new TidelogError("invalid_argument", 'The body must be like {"acks": [{"lease": "…"}]}');
  }
  const lines: string[] = [];
  let texts: string[] | undefined;
  const acks = body.acks.map((each, index) => {
    if (!isRecord(each)) return each;
    refuseUnknown(each, ["lease", "outcome", "error", "delay", "duration", "publish"]);
    const { publish, ...rest } = each;
    if (publish == null) return rest;
    if (!Array.isArray(publish)) throw invalid("An ack's publish", "a list of events", publish);
    checkEventCount(lines.length + publish.length);
    texts ??= splitJson(jsonMembers(text).get("acks") as string);
    const events = splitJson(jsonMembers(texts[index] as string).get("publish") as string);
    lines.push(...events.map((event, at) => oneLine(readWrittenEvent(event, publish[at], Date.now()))));
    return { ...rest, lines: publish.length };
  });
  return { acks, lines };
}
