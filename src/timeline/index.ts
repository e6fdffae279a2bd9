export { type CountOptions, countEvents, type EventCount } from "./count-events.ts";
