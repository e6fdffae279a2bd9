import type { Capability } from "../capability.ts";
import { groupsPart } from "./part.ts";
import { GROUP_ROUTES } from "./routes.ts";
import { GROUP_TABLES } from "./tables.ts";

/** Consumer groups, with their retries, dead letters and records. */
export const groups: Capability = {
  part: groupsPart,
  tables: [GROUP_TABLES],
  routes: GROUP_ROUTES,
  frames: { "groups.join": "consume", "groups.pull": "consume", "groups.ack": "consume", "groups.leave": "consume" },
};
