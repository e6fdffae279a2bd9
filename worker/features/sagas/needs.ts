// A saga hears of events as a declared consumer, reads the log for those that it waits for, and publishes its progress.

export { eventsOf, publishOne, read } from "../events/index.ts";
export type { EdgeConsumer, EdgeContext, EdgeEvent } from "../groups/index.ts";
