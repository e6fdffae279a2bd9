// Topics under `shop/` have a saga, a consumer and a reducer. The first two note what they do in `effects/<topic>`.

import { createWorker, publish } from "../../worker/entry.ts";

export { TidelogDirectory, TidelogRelay, TidelogSaga, TidelogTopic } from "../../worker/entry.ts";

export default createWorker({
  sagas: {
    order: {
      topic: "shop/*",
      on: "order.placed",
      progress: (_, topic) => `progress/${topic}`,
      run: ({ data }, saga) =>
        saga.step("charge", async (attempt) => void (await attempt.publish(data.effects, "charged", data.order))),
    },
  },
  consumers: [
    {
      group: "mail",
      topic: "shop/*",
      types: ["order.placed"],
      from: "start",
      handler: ({ data }, { env }) => publish(env, data.effects, "mailed", data.order),
    },
  ],
  rules: { "sums/*": { projection: { name: "sum", initial: 0, reduce: (sum, { data }) => sum + data } } },
});
