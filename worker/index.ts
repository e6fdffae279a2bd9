import { createWorker } from "./entry.ts";

export { TidelogTopic } from "./entry.ts";

export default createWorker({ demo: true });
