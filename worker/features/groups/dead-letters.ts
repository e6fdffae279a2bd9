import { checkChoice } from "../../../src/handlers/options.ts";
import { TidelogError } from "../../../src/protocol/errors.ts";
import type {
  DeadLetterFilter,
  DeadLetterPage,
  DeadLetterReason,
  DeadLetterSelection,
  ErrorCounts,
  Paging,
  SelectionResult,
} from "../../../src/protocol/groups.ts";
import { sum } from "../../contract/index.ts";
import { invalid, type Listing, wholeNumber } from "../../kernel/index.ts";
import type { Group } from "./group.ts";
import { HISTORY_FILTERS, historyOf } from "./history-filter.ts";
import { MAX_BATCH, MAX_ERROR_COUNTS } from "./limits.ts";

const REASONS: DeadLetterReason[] = ["exhausted", "rejected", "quarantined"];
export const LETTER_FILTERS = [...HISTORY_FILTERS, "reason"];

type Chosen = { position: number; key: number; reason: DeadLetterReason };
type Stored = Chosen &
  Record<"failures" | "expiries" | "first" | "time", number> &
  Record<"member" | "error" | "event", string>;

function matching(group: Group, filter: DeadLetterFilter): Listing {
  return historyOf(group, "group_failures", filter)
    .and("reason IS NOT NULL")
    .and("reason = ?", filter.reason == null ? undefined : checkChoice(filter.reason, REASONS, "reason"));
}

export function listDeadLetters(group: Group, query: DeadLetterFilter & Paging): DeadLetterPage<string> {
  const filter = matching(group, query);
  const total = LETTER_FILTERS.some((name) => name in query)
    ? filter.count(query.after != null)
    : group.state.deadLetters;
  const { rows, last } = filter.page<Stored>("*", "position", query.limit, [
    "position > ?",
    wholeNumber(query.after, "after") ?? 0,
  ]);
  const deadLetters = rows.map(({ position, reason, error, failures, expiries, first, time, member, event }) => ({
    id: `${position}`,
    offset: group.topic.offsetAt(position),
    reason,
    error,
    attempts: failures + expiries,
    firstFailure: new Date(first).toISOString(),
    lastFailure: new Date(time).toISOString(),
    member,
    event,
  }));
  return { deadLetters, total, next: last && `${last.position}` };
}

export function countErrors(group: Group, filter: DeadLetterFilter): ErrorCounts {
  const found = matching(group, filter).select<{ error: string; count: number }>(
    "type, error, count(*) AS count",
    "GROUP BY error, type",
  );
  return mergeErrors([{ errors: [...found] }]);
}

export function mergeErrors(shares: ErrorCounts[]): ErrorCounts {
  const byError = Map.groupBy(
    shares.flatMap(({ errors }) => errors),
    ({ error }) => error,
  );
  const errors = Array.from(byError, ([error, counts]) => ({ error, count: sum(counts, ({ count }) => count) }));
  return {
    errors: errors.sort((a, b) => b.count - a.count || (a.error < b.error ? -1 : 1)).slice(0, MAX_ERROR_COUNTS),
  };
}

/** Takes one step's worth of dead letters out of the counts, and has `use` deal with each. */
function takeOut(group: Group, selection: DeadLetterSelection, use: (letter: Chosen) => void): SelectionResult {
  const { ids, all, after } = selection;
  const filter = matching(group, selection);
  if (ids != null) {
    if (!Array.isArray(ids) || ids.length > MAX_BATCH) throw invalid("ids", `a list of up to ${MAX_BATCH}`, ids);
    const positions = ids.map((id) => wholeNumber(id ?? "", "A dead letter's id"));
    filter.and("position IN (SELECT value FROM json_each(?))", JSON.stringify(positions));
  } else if (all !== true && !LETTER_FILTERS.some((name) => selection[name as keyof DeadLetterFilter] != null)) {
    throw new TidelogError("invalid_argument", 'Say which dead letters: give ids, a filter, or "all": true');
  }
  const { rows, last } = filter.page<Chosen>("position, type, key, reason", "position", MAX_BATCH, [
    "position > ?",
    wholeNumber(after, "after") ?? 0,
  ]);
  for (const letter of rows) {
    group.state.deadLetters--;
    if (letter.reason === "quarantined") group.state.quarantined--;
    use(letter);
  }
  return { count: rows.length, next: last && `${last.position}` };
}

/** Each goes to this group alone, with all its attempts again, ahead of what is waiting of its key. */
export function replayLetters(group: Group, selection: DeadLetterSelection): SelectionResult {
  const query = "UPDATE group_failures SET reason = NULL, failures = 0, expiries = 0 WHERE grp = ? AND position = ?";
  return takeOut(group, selection, ({ position, key }) => {
    group.topic.sql.exec(query, group.id, position);
    const { state } = group;
    // After a seek it may lie past the cursor, and then waits for that.
    if (position > state.read) state.nextCopy = Math.min(state.nextCopy ?? position, position);
    else {
      state.retrying++;
      group.held.add(key, [position], 0);
    }
  });
}

export function discardLetters(group: Group, selection: DeadLetterSelection): SelectionResult {
  return takeOut(group, selection, ({ position }) => {
    group.topic.sql.exec("DELETE FROM group_failures WHERE grp = ? AND position = ?", group.id, position);
  });
}
