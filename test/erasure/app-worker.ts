// An app whose own code erases and revokes: from a rule, from a consumer and beside a webhook.

import { erase } from "tidelog";
import { createWorker, revoke, topic } from "../../worker/entry.ts";

export * from "../../worker/objects.ts";

const webhook = { url: (env, { topic }) => `${env.RECEIVER}/${topic}`, secret: (env) => env.SECRET };

export default createWorker({
  topics: { "partitioned/*": { partitions: 4 }, "relayed/*": { socketsPerObject: 1 } },
  rules: {
    "*/*": {
      async accept(event, { env, topic: name, subject, reject }) {
        if (event.type === "forbidden") reject(`${subject} may not say ${event.data}`);
        if (event.type === "rekeyed") event.key = event.data;
        if (event.type === "delete") await erase(topic(env, name), event.data);
      },
    },
  },
  consumers: [
    { topic: "*/*", group: "crm", types: "posted", webhook, record: true, retry: { delay: "1h" } },
    {
      topic: "*/*",
      group: "moderator",
      types: "ban",
      async handler({ data: subject }, { env, topic: name, publish }) {
        await revoke(env, { subject, topic: name });
        await publish("banned", (await erase(topic(env, name), { authid: subject })).erased);
      },
    },
  ],
});
