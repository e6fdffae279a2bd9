import type { CancelResult, ScheduledPage, ScheduledQuery } from "../../../src/protocol/schedule.ts";
import { type Feature, type Operation, paged, toAll } from "../../contract/index.ts";
import { attributeText, refuseUnknown } from "../../kernel/index.ts";
import { withEvents } from "../../transport/index.ts";
import { cancelScheduled, listScheduled, SCHEDULE_TABLES, scheduleHooks } from "./schedule.ts";

const list: Operation<ScheduledQuery, ScheduledPage<string>> = {
  name: "schedule.list",
  right: "publish",
  effect: "inspect",
  idempotent: true,
  routes: ["GET /scheduled"],
  parse(given) {
    refuseUnknown(given, ["type", "key", "after", "limit"]);
    return given;
  },
  respond: ({ scheduled, ...rest }) => withEvents("scheduled", scheduled, ({ event }) => event, rest),
  partitions: { spread: paged("scheduled", ({ deliverAt }) => Date.parse(deliverAt)) },
  run: (topic, query, { caller }) => listScheduled(topic, query, caller),
};

const cancel: Operation<{ id: string }, CancelResult> = {
  name: "schedule.cancel",
  right: "publish",
  effect: "manage",
  routes: ["DELETE /scheduled"],
  parse: ({ id }) => ({ id: attributeText(id ?? "", "id") as string }),
  partitions: { spread: toAll((results) => ({ cancelled: results.some(({ cancelled }) => cancelled) })) },
  run: (topic, { id }, { caller }) => cancelScheduled(topic, id, caller),
};

/** Events that are appended later. */
export const schedule: Feature = { operations: [list, cancel], tables: [SCHEDULE_TABLES], hooks: scheduleHooks };
