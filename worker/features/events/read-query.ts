import { TidelogError } from "../../../src/protocol/errors.ts";
import { MAX_PAGE_EVENTS, MAX_READ_TYPES } from "../../../src/protocol/limits.ts";
import { checkOffset } from "../../../src/protocol/offset.ts";
import { invalid, type ReadQuery, timestamp, wholeNumber } from "../../kernel/index.ts";

/** `undefined` for a list that is empty. */
export function checkReadTypes(types: unknown): string[] | undefined {
  if (!Array.isArray(types) || types.some((type) => typeof type !== "string")) {
    throw invalid("types", "a list of types or patterns", types);
  }
  if (types.length > MAX_READ_TYPES) {
    throw new TidelogError("invalid_argument", `A read may name ${MAX_READ_TYPES} types at most: use a pattern`);
  }
  return types.length > 0 ? types : undefined;
}

export function queryOf(params: URLSearchParams, defaultLimit: number): ReadQuery {
  const after = params.get("after") ?? "start";
  return {
    after: after === "start" || after === "-1" ? undefined : after === "now" ? after : checkOffset(after),
    limit: Math.min(wholeNumber(params.get("limit"), "limit", 1) ?? defaultLimit, MAX_PAGE_EVENTS),
    types: checkReadTypes(params.getAll("type")),
    key: params.get("key") ?? undefined,
    since: timestamp(params.get("since"), "since"),
  };
}
