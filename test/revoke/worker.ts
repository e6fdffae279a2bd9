// A Worker that revokes, with a rule that can be held up, sessions for `authorize`, and a clock that can be moved on.
import { createWorker, revoke, signToken } from "../../worker/entry.ts";
import { TRUSTED } from "../../worker/kernel/index.ts";
import probed, { TidelogRelay, TidelogTopic as Topic } from "../scaling/worker.ts";

const { now } = Date;
let ahead = 0;
Date.now = () => now() + ahead;

/** The names of the topics' objects that have been started, and how often the global list has been asked for. */
const started = [];
let listReads = 0;

export { TidelogRelay };
export class TidelogTopic extends Topic {
  constructor(ctx, env) {
    super(ctx, env);
    started.push(ctx.id.name);
  }

  call(op, ...rest) {
    if (op === "revocations.global.read") listReads++;
    return super.call(op, ...rest);
  }
}

/** The topics on which a rule is at work on a "slow" event. Promises cannot cross requests, so it polls. */
const judging = new Set();
const endedSessions = new Set();

async function accept({ type }, { topic, subject, env, reject }) {
  if (type === "spam") {
    await revoke(env, { subject, topic });
    reject("No spam");
  }
  if (type === "slow") judging.add(topic);
  while (type === "slow" && judging.has(topic)) await scheduler.wait(10);
}

const tidelog = createWorker({
  topics: { "relayed/**": { socketsPerObject: 1 }, "partitioned/**": { partitions: 8 } },
  rules: { "*/*/ruled": { accept, acceptSignal: accept, timeout: "20s" } },
  authorize: {
    "sessions/*": ({ token }) => !endedSessions.has(token) && { subject: token, rights: ["subscribe", "publish"] },
  },
});

const TESTS = {
  revoke,
  token: (env, subject) => signToken({ secret: env.TIDELOG_SECRET, subject, admin: ["**"] }),
  pass(_, ms) {
    ahead += ms;
  },
  /** As another isolate would, so that this one's copy of the list knows nothing of it. */
  elsewhere: (env, change, subject) =>
    env.TIDELOG_TOPICS.getByName("*revocations").call(
      `revocations.global.${change}`,
      { subject, at: Date.now() },
      TRUSTED,
    ),
  started: () => started.splice(0),
  listReads: () => listReads,
  isJudging: (_, topic) => judging.has(topic),
  finishJudging: (_, topic) => judging.delete(topic),
  endSession: (_, token) => void endedSessions.add(token),
};

export default {
  async fetch(request, env, ctx) {
    const { pathname } = new URL(request.url);
    const test = TESTS[/^\/test\/(\w+)$/.exec(pathname)?.[1]];
    if (!test) return (pathname === "/probe" ? probed : tidelog).fetch(request, env, ctx);
    try {
      return Response.json((await test(env, ...(await request.json()))) ?? null);
    } catch ({ code, message }) {
      return Response.json({ threw: { code, message } });
    }
  },
};
