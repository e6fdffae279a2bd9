// Each topic posts to the receiver's path of its own name.
import { defineEvents } from "../../src/schema/index.ts";

const webhook = {
  url: (env, { topic }) => `${env.RECEIVER}/${topic}`,
  secret: (env) => env.SECRET,
};
const quick = { group: "g", retry: { delay: 10, backoff: "fixed" }, webhook };
const anything = { "~standard": { version: 1, vendor: "test", validate: (value) => ({ value }) } };
const schema = defineEvents({
  job: { schema: anything, version: 2, upcasters: [{ from: 1, to: 2, upcast: (n) => ({ n }) }] },
});

export const consumers = [
  { topic: "plain/*", group: "g", webhook },
  { ...quick, topic: "quick/*" },
  { ...quick, topic: "single/*", concurrency: 1 },
  { ...quick, topic: "once/*", retry: { attempts: 1 } },
  { ...quick, topic: "hasty/*", retry: { attempts: 1 }, timeout: 300 },
  { ...quick, topic: "upcast/*", schema },
  { ...quick, topic: "unset/*", retry: { attempts: 1 }, webhook: { ...webhook, secret: (env) => env.MISSING } },
  {
    ...quick,
    topic: "shops/{shop}",
    webhook: {
      ...webhook,
      secret: async (env) => [env.NEXT_SECRET, env.SECRET],
      headers: (_env, { params }) => ({ authorization: `Bearer ${params.shop}`, "Webhook-Id": "mine" }),
    },
  },
];
