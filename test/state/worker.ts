// A Worker whose topics have a projection or hold collections. `/test/deploy` gives `changing/*` another reducer.
import { collectionSchema, project } from "tidelog";
import * as shipped from "tidelog/worker";
import { createWorker, topic } from "tidelog/worker";
import { meterObject, meterWorker } from "../support/meter/wrap.ts";
import { board, pile, TODOS, tally } from "./board.ts";

export const TidelogTopic = meterObject(shipped.TidelogTopic);
export const TidelogRelay = meterObject(shipped.TidelogRelay);

function acceptChange(change, { subject, reject }) {
  const { operation, before } = change;
  if (operation === "reset") reject("Nobody resets");
  if (before && before.owner !== subject) reject(`${before.title} is ${before.owner}'s`);
  if (change.value) change.value.owner = subject;
}

function deploy({ factor = 1, failsAt = undefined, padding = 0, ...rest } = {}) {
  const reduce = (state, { data }) => {
    if (data === failsAt) throw new Error("Unlucky");
    const next = tally.reduce(state, { data: data * factor });
    return padding ? { ...next, padding: (state.padding ?? "") + "x".repeat(padding) } : next;
  };
  return createWorker({
    topics: { "relayed/*": { socketsPerObject: 1 }, "partitioned/*": { partitions: 2 } },
    rules: {
      "changing/*": { projection: { ...tally, reduce, ...rest } },
      "owned/*": { schema: collectionSchema(TODOS), acceptChange },
      "pile/*": { projection: pile },
      "free/*": {},
      "**": { projection: board },
    },
  });
}

let tidelog = deploy();

const TESTS = {
  deploy(_, change) {
    tidelog = deploy(change);
  },
  /** The Worker asks for the state under one version, and the object has the next by then. */
  async askDuringDeploy(env, { path, token }) {
    const TIDELOG_TOPICS = new Proxy(env.TIDELOG_TOPICS, {
      get(namespace, name) {
        deploy({ version: 2 });
        return namespace[name].bind(namespace);
      },
    });
    tidelog = deploy();
    const request = new Request(`http://127.0.0.1${path}`, { headers: { authorization: `Bearer ${token}` } });
    const answer = await tidelog.fetch(request, { ...env, TIDELOG_TOPICS }, {});
    tidelog = deploy();
    return answer.json();
  },
  async render(env, name) {
    const view = project(topic(env, name), board);
    await view.ready;
    await view.close();
    return Array.from(view.state.cards.values(), ({ id, at }) => [id, at.getUTCFullYear()]);
  },
};

export default meterWorker({
  async fetch(request, env, ctx) {
    const test = TESTS[/^\/test\/(\w+)$/.exec(new URL(request.url).pathname)?.[1]];
    if (!test) return tidelog.fetch(request, env, ctx);
    try {
      return Response.json((await test(env, await request.json())) ?? null);
    } catch ({ message }) {
      return Response.json({ threw: message });
    }
  },
});
