// The Worker as shipped, with a clock that stands still. `POST /pass?ms=` moves it, and rings each alarm on the way.
import shipped, * as objects from "../../worker/index.ts";
import { START_TIME } from "./time.ts";

/** Locally the Worker and all objects share one isolate, and so these. */
let now = START_TIME;
const alarms = new Map();

globalThis.Date = class extends Date {
  constructor(...given) {
    super(...(given.length > 0 ? given : [now]));
  }
  static now() {
    return now;
  }
};

export class TidelogTopic extends objects.TidelogTopic {
  constructor(ctx, env) {
    const { name } = ctx.id;
    ctx.storage.setAlarm = async (time) => void alarms.set(name, +time);
    ctx.storage.getAlarm = async () => alarms.get(name) ?? null;
    ctx.storage.deleteAlarm = async () => void alarms.delete(name);
    super(ctx, env);
  }

  ring() {
    return this.alarm();
  }
}

async function passUntil(end, env) {
  for (;;) {
    const [next] = [...alarms].filter(([, time]) => time <= end).sort(([, a], [, b]) => a - b);
    now = Math.max(now, next?.[1] ?? end);
    if (!next) return;
    alarms.delete(next[0]);
    await env.TIDELOG_TOPICS.getByName(next[0]).ring();
  }
}

export default {
  async fetch(request, env, ctx) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname !== "/pass") return shipped.fetch(request, env, ctx);
    await passUntil(now + Number(searchParams.get("ms")), env);
    return Response.json(now);
  },
};
