export type { ScheduledEvent, ScheduledPage, ScheduledQuery } from "../protocol/schedule.ts";
export { cancelScheduled, listScheduled } from "./scheduled.ts";
