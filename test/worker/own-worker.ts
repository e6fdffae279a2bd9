// A Worker such as a user would write, with a few routes under /test/ that show what cannot be seen from outside.

import { createWorker, publish, TidelogTopic as Shipped } from "../../worker/entry.ts";
import { FRAMES, OPERATIONS, ROUTES } from "../../worker/features.ts";
import { Tables } from "../../worker/kernel/storage/tables.ts";

export * from "../../worker/objects.ts";

export class TidelogTopic extends Shipped {
  #instance = crypto.randomUUID();

  async inspect() {
    return { instance: this.#instance, alarm: await this.ctx.storage.getAlarm() };
  }

  /** What the platform does after six failures. */
  loseAlarm() {
    return this.ctx.storage.deleteAlarm();
  }

  migrate(set) {
    const tables = new Tables(this.ctx.storage);
    tables.upgrade([set]);
    tables.open(set);
  }

  /** Appends that arrive in one turn of the event loop. */
  together(batches) {
    const caller = { subject: "", rights: ["admin"] };
    const lines = ({ line, size = 0, count = 1 }) =>
      Array(count).fill(line ?? JSON.stringify({ type: "t", data: "x".repeat(size) }));
    return Promise.all(batches.map((batch, at) => this.call("append", { producer: `p${at}` }, caller, lines(batch))));
  }
}

const tidelog = createWorker({
  topics: {
    "declared/**": { retention: { count: 3 }, deduplicationWindow: "1h" },
    // As a file of JSON might have them.
    "loose/*": { retention: { count: null, bytes: "1000000" }, partitions: "2" },
    "declared/long/*": { retention: { count: 100 } },
  },
  authorize: {
    "users/{id}/**": ({ params, token, claims }) => {
      const user = claims?.sub ?? token?.match(/^session-(.+)/)?.[1];
      return user === params.id && { subject: user, rights: ["subscribe", "publish"] };
    },
    "cookies/*": ({ headers }) => headers.get("cookie") === "user=ann" && { subject: "ann", rights: ["subscribe"] },
    "said/*": ({ token }) => JSON.parse(token),
  },
});

/** The binding, but its first calls fail as the platform's do: `{"failures": 2, "retryable": true}`. */
function failing(env, { failures, ...marks }, counted) {
  const call = (name, ...given) =>
    ++counted.calls > failures
      ? env.TIDELOG_TOPICS.getByName(name).call(...given)
      : Promise.reject(Object.assign(new Error("a secret of the platform"), marks));
  return { ...env, TIDELOG_TOPICS: { getByName: (name) => ({ call: (...given) => call(name, ...given) }) } };
}

async function answer(name, given, env) {
  if (name === "table") {
    const effects = [...OPERATIONS.values()].flatMap(({ routes = [], effect }) => routes.map((each) => [each, effect]));
    const frames = [...FRAMES].map(([op, { right }]) => [op, right]);
    return { routes: ROUTES, frames: Object.fromEntries(frames), effects: Object.fromEntries(effects) };
  }
  if (name === "create") return createWorker(...given);
  if (name === "publish") return publish(env, ...given);
  const [topic, ...rest] = given;
  const topics = env.TIDELOG_TOPICS;
  if (name === "newer") return env[topic].getByName("any").call("a call of a later release", {});
  if (name === "byId") return topics.get(topics.idFromString(`${topics.idFromName(topic)}`)).inspect();
  return topics.getByName(topic)[name](...rest);
}

export default {
  async fetch(request, env, ctx) {
    const name = /^\/test\/(\w+)$/.exec(new URL(request.url).pathname)?.[1];
    if (name) {
      const result = answer(name, await request.json(), env);
      return Response.json((await result.catch(({ code, message }) => ({ threw: { code, message } }))) ?? null);
    }
    const vars = request.headers.get("test-vars");
    if (vars) return tidelog.fetch(request, { ...env, ...JSON.parse(vars) }, ctx);
    const fault = request.headers.get("test-fault");
    if (!fault) return tidelog.fetch(request, env, ctx);
    const counted = { calls: 0 };
    const response = await tidelog.fetch(request, failing(env, JSON.parse(fault), counted), ctx);
    response.headers.set("test-calls", `${counted.calls}`);
    return response;
  },
};
