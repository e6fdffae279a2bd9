import { createWorker } from "../../worker/entry.ts";

export { TidelogDirectory, TidelogTopic } from "../../worker/entry.ts";

export default createWorker({ backups: { keep: 2, topics: ["kept/**"] } });
