import type { HistoryFilter } from "../../../src/protocol/groups.ts";
import { attributeText, Listing, timestamp } from "../../kernel/index.ts";
import type { Group } from "./group.ts";

export const HISTORY_FILTERS = ["type", "error", "since", "until", "member"];

/** A group's rows in a table that has `time`, `member`, `error` and `type`. */
export function historyOf({ topic, id }: Group, table: string, filter: HistoryFilter): Listing {
  return new Listing(topic, table)
    .and("grp = ?", id)
    .and("time >= ?", timestamp(filter.since, "since"))
    .and("time < ?", timestamp(filter.until, "until"))
    .and("member = ?", attributeText(filter.member, "member"))
    .and("instr(lower(error), lower(?))", attributeText(filter.error, "error"))
    .andType(filter.type);
}
