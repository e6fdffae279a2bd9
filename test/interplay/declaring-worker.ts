// On every topic, a consumer that rejects what it is told to, and a saga.
import { createWorker } from "../../worker/entry.ts";

export { TidelogSaga } from "../../worker/entry.ts";
export * from "../../worker/objects.ts";

export default createWorker({
  topics: { "relayed/*": { socketsPerObject: 1 }, "partitioned/*": { partitions: 2 } },
  consumers: [
    {
      topic: "*/*",
      group: "mail",
      types: "job",
      record: true,
      handler: ({ data }, { reject }) => (data === "bad" ? reject("No mailbox") : undefined),
    },
  ],
  sagas: { order: { topic: "*/*", on: "placed", run: () => "done" } },
});
