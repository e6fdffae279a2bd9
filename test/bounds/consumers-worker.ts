// Consumers that publish, and a saga, under the meter. `/tried` tells how far they are without a call to any object.
import * as tidelog from "../../worker/entry.ts";
import { meterObject, meterWorker } from "../support/meter/wrap.ts";

export { TidelogSaga } from "../../worker/entry.ts";
export const TidelogTopic = meterObject(tidelog.TidelogTopic);
export const TidelogRelay = meterObject(tidelog.TidelogRelay);
export const TidelogDirectory = meterObject(tidelog.TidelogDirectory);

let tried = { published: 0, errors: [] };

/** An event's data lists the topics that it has yet to be passed to. */
async function passOn({ data: [next, ...rest], key }, { env }) {
  try {
    await tidelog.publish(env, next, rest.length > 0 ? "pass" : "arrived", rest, { key: key && `${key}+` });
    tried.published++;
  } catch (error) {
    tried.errors.push(`${error.cause ?? error}`);
    throw error;
  }
}

const consumer = { group: "g", types: "pass", retry: { attempts: 1 }, handler: passOn };

const worker = tidelog.createWorker({
  topics: { "partitioned/**": { partitions: 4 }, "relayed/**": { socketsPerObject: 1 } },
  consumers: [
    { ...consumer, topic: "*/serial/*" },
    { ...consumer, topic: "*/parallel/*", concurrency: 10 },
  ],
  sagas: {
    order: {
      topic: "*/orders/*",
      on: "placed",
      waitsFor: ["shipped"],
      run: async (_event, saga) => (await saga.waitFor("shipped")).data,
    },
  },
});

export default meterWorker({
  fetch(request, env, ctx) {
    if (new URL(request.url).pathname !== "/tried") return worker.fetch(request, env, ctx);
    if (request.method === "DELETE") tried = { published: 0, errors: [] };
    return Response.json(tried);
  },
});
