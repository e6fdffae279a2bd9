import { createWorker, topic } from "../../worker/entry.ts";

export * from "../../worker/objects.ts";

const tidelog = createWorker({ basePath: "/apps/realtime/", demo: true });

export default {
  async fetch(request, env, ctx) {
    if (new URL(request.url).pathname !== "/own") return tidelog.fetch(request, env, ctx);
    return Response.json(await topic(env, "own").publish("said", "from the Worker"));
  },
};
