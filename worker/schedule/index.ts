import type { ScheduledPage } from "../../src/protocol/schedule.ts";
import type { Capability } from "../capability.ts";
import { withEvents } from "../groups/with-events.ts";
import { SCHEDULE_TABLES, schedulePart } from "./part.ts";

const path = "/v1/topics/:topic/scheduled";

/** Events that are appended later. */
export const schedule: Capability = {
  part: schedulePart,
  tables: [SCHEDULE_TABLES],
  routes: [
    {
      method: "GET",
      path,
      right: "publish",
      async handle({ topic, url }) {
        const query = Object.fromEntries(url.searchParams);
        const { scheduled, ...rest } = await topic.call<ScheduledPage<string>>("schedule.list", query, {
          idempotent: true,
        });
        return withEvents("scheduled", scheduled, ({ event }) => event, rest);
      },
    },
    {
      method: "DELETE",
      path,
      right: "publish",
      handle: async ({ topic, url }) =>
        Response.json(await topic.call("schedule.cancel", { id: url.searchParams.get("id") })),
    },
  ],
};
