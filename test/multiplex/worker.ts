// A metered Worker with a topic pattern for each layout, for cookies, and for each way in which a topic can be slow.

import { createWorker, TidelogRelay as Relay, TidelogTopic as Topic } from "../../worker/entry.ts";
import { meterObject, meterWorker } from "../support/meter/wrap.ts";

/** Locally the Worker and all objects share this. A test sets it by `POST /state`. */
const state = { stalled: false, session: "", vars: {} };

async function whileStalled() {
  while (state.stalled) await scheduler.wait(10);
}

export const TidelogRelay = meterObject(Relay);
export const TidelogTopic = meterObject(
  class extends Topic {
    async fetch(request) {
      if (this.ctx.id.name.startsWith("slow-object/")) await whileStalled();
      return super.fetch(request);
    }
  },
);

const ANN = { subject: "ann", rights: ["publish", "subscribe"] };

const worker = createWorker({
  topics: { "relayed/**": { socketsPerObject: 1 }, "partitioned/**": { partitions: 4 } },
  rules: { "slow-rule/**": { accept: whileStalled } },
  authorize: {
    "slow-hook/**": () => whileStalled().then(() => ANN),
    "cookie/**": ({ headers, claims }) =>
      (claims || headers.get("cookie") === state.session) && { ...ANN, rights: ["admin"] },
    "spent/**": ({ headers }) => {
      // Only a socket to one topic has a token among its subprotocols.
      if (headers.get("sec-websocket-protocol") === "tidelog.v1") throw new Error("Too many subrequests.");
      return ANN;
    },
  },
});

export default meterWorker({
  async fetch(request, env, ctx) {
    if (new URL(request.url).pathname !== "/state") return worker.fetch(request, { ...env, ...state.vars }, ctx);
    return Response.json(Object.assign(state, await request.json()));
  },
});
