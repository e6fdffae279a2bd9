export { type CountOptions, countEvents, type EventCount } from "./count-events.ts";
export type { TimelineEntry } from "./entries.ts";
export { type Timeline, type TimelineOptions, timeline } from "./timeline.ts";
