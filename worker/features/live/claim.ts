import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import { checkDepth, exceedsBytes, parseJson } from "../../../src/protocol/json.ts";
import { MAX_ATTRIBUTE_CHARS, MAX_CLAIM_MS, MAX_STATE_BYTES, MIN_CLAIM_MS } from "../../../src/protocol/limits.ts";
import { type ClaimOp, DEFAULT_CLAIM_MS } from "../../../src/protocol/live.ts";
import { type Given, invalid, wholeNumber } from "../../kernel/index.ts";
import { type Claim, checkClaimId } from "../../transport/index.ts";

export function memberId({ id, user }: { id: string; user: string }): string {
  return `${id}@${user}`;
}

function stateOf(state = "null"): string {
  if (exceedsBytes(state, MAX_STATE_BYTES)) {
    throw new TidelogError("too_large", `A member's state may have ${MAX_STATE_BYTES} bytes of JSON at most`);
  }
  checkDepth(parseJson(state, `The state ${quote(state)}`), "The state");
  return state;
}

function typeOf({ type }: Given): string {
  if (typeof type === "string" && type && type.length <= MAX_ATTRIBUTE_CHARS) return type;
  throw invalid("type", `a string of 1 to ${MAX_ATTRIBUTE_CHARS} characters`, type);
}

/** `judge` gives the state that a member is to have. */
export function parseClaim(op: ClaimOp, frame: Given, judge: (state: string) => string): Claim {
  const ttl = wholeNumber(frame.ttl, "ttl", MIN_CLAIM_MS, MAX_CLAIM_MS) ?? DEFAULT_CLAIM_MS;
  const value =
    op === "presence.join"
      ? stateOf(judge(stateOf(frame.state as string | undefined)))
      : op === "request.serve"
        ? typeOf(frame)
        : "";
  const now = Date.now();
  return [op, checkClaimId(frame.id), value, now, now + ttl];
}
