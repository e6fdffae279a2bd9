// The shipped Worker, with a saga that waits for good, and a route that erases from the Worker's own code.

import { erase } from "tidelog";
import { createWorker, topic } from "../../worker/entry.ts";

export { TidelogDirectory, TidelogRelay, TidelogSaga, TidelogTopic } from "../../worker/entry.ts";

const worker = createWorker({
  topics: { "partitioned/*": { partitions: 4 }, "relayed/*": { socketsPerObject: 1 } },
  sagas: {
    order: { topic: "orders/*", on: "placed", waitsFor: ["paid"], run: (_event, saga) => saga.waitFor("paid") },
  },
});

export default {
  ...worker,
  async fetch(request, env, context) {
    if (new URL(request.url).pathname !== "/forget") return worker.fetch(request, env, context);
    const { name, target } = await request.json();
    return Response.json(await erase(topic(env, name), target));
  },
};
