import { checkChoice } from "../../src/handlers/options.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import type {
  DeadLetterFilter,
  DeadLetterPage,
  DeadLetterReason,
  DeadLetterSelection,
  ErrorCounts,
  Paging,
  SelectionResult,
} from "../../src/protocol/groups.ts";
import { invalid, refuseUnknown, wholeNumber } from "../http/input.ts";
import { Filter, HISTORY_FILTERS } from "./filter.ts";
import type { Group } from "./group.ts";
import { MAX_BATCH, MAX_ERROR_COUNTS } from "./limits.ts";

const REASONS: DeadLetterReason[] = ["exhausted", "rejected", "quarantined"];
const FILTERS = [...HISTORY_FILTERS, "reason"];

type Chosen = { position: number; key: number; reason: DeadLetterReason };
type Stored = Chosen &
  Record<"failures" | "expiries" | "first" | "time", number> &
  Record<"member" | "error" | "event", string>;

function matching({ core, id }: Group, filter: DeadLetterFilter, others: string[]): Filter {
  refuseUnknown(filter, [...FILTERS, ...others]);
  return new Filter(core.sql, "group_failures")
    .and("grp = ? AND reason IS NOT NULL", id)
    .and("reason = ?", filter.reason == null ? undefined : checkChoice(filter.reason, REASONS, "reason"))
    .andHistory(filter);
}

export function listDeadLetters(group: Group, query: DeadLetterFilter & Paging): DeadLetterPage<string> {
  const filter = matching(group, query, ["after", "limit"]);
  const total = FILTERS.some((name) => name in query) ? filter.count() : group.standing.deadLetters;
  filter.and("position > ?", wholeNumber(query.after, "after"));
  const { rows, last } = filter.page<Stored>("*", "position", query.limit);
  const deadLetters = rows.map(({ position, reason, error, failures, expiries, first, time, member, event }) => ({
    id: `${position}`,
    offset: group.core.offsetAt(position),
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
  const order = `GROUP BY error ORDER BY count DESC, error LIMIT ${MAX_ERROR_COUNTS}`;
  const found = matching(group, filter, []).select<{ error: string; count: number }>("error, count(*) AS count", order);
  return { errors: found.toArray() };
}

/** Takes one step's worth of dead letters out of the counts, and has `use` deal with each. */
function takeOut(group: Group, selection: DeadLetterSelection, use: (letter: Chosen) => void): SelectionResult {
  const { ids, all, after } = selection;
  const filter = matching(group, selection, ["ids", "all", "after"]);
  if (ids != null) {
    if (!Array.isArray(ids) || ids.length > MAX_BATCH) throw invalid("ids", `a list of up to ${MAX_BATCH}`, ids);
    const positions = ids.map((id) => wholeNumber(id ?? "", "A dead letter's id"));
    filter.and("position IN (SELECT value FROM json_each(?))", JSON.stringify(positions));
  } else if (all !== true && !FILTERS.some((name) => selection[name as keyof DeadLetterFilter] != null)) {
    throw new TidelogError("invalid_argument", 'Say which dead letters: give ids, a filter, or "all": true');
  }
  filter.and("position > ?", wholeNumber(after, "after"));
  const { rows, last } = filter.page<Chosen>("position, key, reason", "position", MAX_BATCH);
  for (const letter of rows) {
    group.standing.deadLetters--;
    if (letter.reason === "quarantined") group.standing.quarantined--;
    use(letter);
  }
  return { count: rows.length, next: last && `${last.position}` };
}

/** Each goes to this group alone, with all its attempts again, ahead of what is waiting of its key. */
export function replay(group: Group, selection: DeadLetterSelection): SelectionResult {
  const query = "UPDATE group_failures SET reason = NULL, failures = 0, expiries = 0 WHERE grp = ? AND position = ?";
  return takeOut(group, selection, ({ position, key }) => {
    group.core.sql.exec(query, group.id, position);
    group.standing.retrying++;
    group.held.add(key, [position], 0);
  });
}

export function discard(group: Group, selection: DeadLetterSelection): SelectionResult {
  return takeOut(group, selection, ({ position }) => {
    group.core.sql.exec("DELETE FROM group_failures WHERE grp = ? AND position = ?", group.id, position);
  });
}
