// The Worker as shipped, under the meter, with a consumer for the topics below `consumed/`.
import * as tidelog from "../../worker/entry.ts";
import { meterObject, meterWorker } from "../support/meter/wrap.ts";

export const TidelogTopic = meterObject(tidelog.TidelogTopic);
export const TidelogRelay = meterObject(tidelog.TidelogRelay);
export const TidelogDirectory = meterObject(tidelog.TidelogDirectory);

const handled = [];

const worker = meterWorker(
  tidelog.createWorker({
    consumers: [{ topic: "consumed/*", group: "g", handler: ({ data }) => void handled.push(data) }],
  }),
);

export default {
  fetch: (request, env, ctx) =>
    new URL(request.url).pathname === "/handled" ? Response.json(handled) : worker.fetch(request, env, ctx),
};
