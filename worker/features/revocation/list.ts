import { sleep } from "../../../src/handlers/sleep.ts";
import { milliseconds } from "../../../src/protocol/duration.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import { exceedsBytes } from "../../../src/protocol/json.ts";
import { MAX_ATTRIBUTE_CHARS } from "../../../src/protocol/limits.ts";
import type { RevocationInfo } from "../../../src/protocol/revocation.ts";
import { type Given, invalid, isSubject, type Revocation, refuseUnknown } from "../../kernel/index.ts";
import { MAX_LIST_BYTES, MAX_REVOCATIONS } from "./limits.ts";

/** Past this a time has no RFC 3339 form, and is as good as never. */
const LAST_TIME = Date.UTC(9999, 0);

export function parseSubject({ subject }: Given): { subject: string } {
  if (isSubject(subject)) return { subject };
  throw invalid("subject", `text of 1 to ${MAX_ATTRIBUTE_CHARS} characters`, subject);
}

/** A revocation as of now. Its time is fixed here, so that a call which is tried again spares the tokens issued since. */
export function parseRevocation(given: Given): Revocation {
  refuseUnknown(given, ["subject", "dropScheduled", "keepFor"]);
  const { dropScheduled = false, keepFor = Infinity } = given;
  if (typeof dropScheduled !== "boolean") throw invalid("dropScheduled", "true or false", dropScheduled);
  const at = Date.now();
  const until = at + Math.ceil(milliseconds(keepFor, "keepFor"));
  return { ...parseSubject(given), at, ...(until < LAST_TIME && { until }), ...(dropScheduled && { dropScheduled }) };
}

/** Most issuers give `iat` in whole seconds, so their tokens count as earlier until the next second has begun. */
export async function untilTokensAreLater({ at }: Revocation): Promise<void> {
  const left = (Math.floor(at / 1000) + 1) * 1000 - Date.now();
  // A timer may fire a millisecond before the clock shows its time.
  if (left > 0) await sleep(Math.min(left, 1000) + 2);
}

export function infoOf({ subject, at, until }: Revocation): RevocationInfo {
  const revokedAt = new Date(at).toISOString();
  return { subject, revokedAt, ...(until !== undefined && { keptUntil: new Date(until).toISOString() }) };
}

export function without(list: readonly Revocation[], subject: string): Revocation[] {
  return list.filter((each) => each.subject !== subject);
}

/** The list with one more, which is last, and without those that may be forgotten. None is ever dropped to make room. */
export function withRevocation(list: readonly Revocation[], added: Revocation): Revocation[] {
  const now = Date.now();
  const kept = list.filter(({ until = Infinity }) => until > now);
  const old = kept.find(({ subject }) => subject === added.subject) ?? added;
  // A second revocation takes nothing from the first, whichever of the two arrives later.
  const until = old.until === undefined || added.until === undefined ? undefined : Math.max(old.until, added.until);
  const next = [...without(kept, added.subject), { ...added, at: Math.max(old.at, added.at), until }];
  const isFull = next.length > MAX_REVOCATIONS || exceedsBytes(JSON.stringify(next), MAX_LIST_BYTES);
  if (!isFull || old !== added) return next;
  throw new TidelogError(
    "limit_exceeded",
    `A list of revocations may have ${MAX_REVOCATIONS} subjects and ${MAX_LIST_BYTES / 1024} KiB: delete some, and give keepFor so that they lapse`,
  );
}
