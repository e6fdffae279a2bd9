// The webhooks on a clock that stands still. `/waking?topic=` tells what could wake a topic or keep it awake.
import { createWorker } from "../../worker/entry.ts";
import still, * as objects from "../model/still-worker.ts";
import { consumers } from "./consumers.ts";

createWorker({ consumers });

const timers = new Set();
const { setTimeout: set, clearTimeout: clear } = globalThis;

globalThis.setTimeout = (fire, ms) => {
  const timer = set(() => timers.delete(timer) && fire(), ms);
  timers.add(timer);
  return timer;
};
globalThis.clearTimeout = (timer) => timers.delete(timer) && clear(timer);

export class TidelogTopic extends objects.TidelogTopic {
  async waking() {
    return { timers: timers.size, alarm: await this.ctx.storage.getAlarm(), now: Date.now() };
  }
}

export default {
  async fetch(request, env, ctx) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname !== "/waking") return still.fetch(request, env, ctx);
    return Response.json(await env.TIDELOG_TOPICS.getByName(searchParams.get("topic")).waking());
  },
};
