// A Worker with presence hooks, which write what they are told to the topic "told/<name>". `/ring` is the next alarm.
import { createWorker, publish } from "../../worker/entry.ts";
import probed, { TidelogRelay, TidelogTopic as Topic } from "../scaling/worker.ts";

const { now } = Date;
let ahead = 0;
Date.now = () => now() + ahead;

export { TidelogRelay };
export class TidelogTopic extends Topic {
  ring() {
    return this.alarm();
  }
}

/** The members whose `join` has begun and is held up. Promises cannot cross requests, so it polls. */
const held = new Set();
const failures = new Map();

const tell = ({ env, topic }, text) => publish(env, `told/${topic}`, "told", text);

const tidelog = createWorker({
  topics: { "relayed/*": { socketsPerObject: 1 }, "partitioned/*": { partitions: 8 } },
  presence: {
    "told/**": {},
    "{layout}/{id}": {
      async join({ id, user, state }, context) {
        const failed = failures.get(id) ?? 0;
        if (failed < state?.failures) throw new Error(`The test's failure ${failures.set(id, failed + 1).get(id)}`);
        await tell(context, `${user} joins ${context.params.layout} as ${state?.name}`);
        if (state?.isSlow && !failures.has(id)) held.add(id) && failures.set(id, 0);
        while (held.has(id)) await scheduler.wait(10);
      },
      leave: ({ user }, context) => tell(context, `${user} leaves ${context.members.map((each) => each.user)}`.trim()),
      empty: (context) => tell(context, "empty"),
    },
  },
});

export default {
  async fetch(request, env, ctx) {
    const { pathname, searchParams } = new URL(request.url);
    if (pathname === "/release") held.clear();
    else if (pathname === "/ring") {
      ahead += 31_000;
      await env.TIDELOG_TOPICS.getByName(searchParams.get("topic")).ring();
    } else return (pathname === "/probe" ? probed : tidelog).fetch(request, env, ctx);
    return new Response();
  },
};
