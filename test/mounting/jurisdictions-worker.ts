// A local workerd has no jurisdictions, so here each is a pair of classes with bindings of their own. As on Cloudflare,
// one name is then another object in each. The variable TOPICS has the Worker's `topics`.
import { env } from "cloudflare:workers";
import { createWorker, publish, TidelogRelay, TidelogTopic } from "../../worker/entry.ts";

/** Each object that has been asked for, as its binding, its name and the hint. */
const reached = new Set();
const nameOf = (namespace) => Object.keys(env).find((name) => env[name] === namespace);
const namespaces = Object.getPrototypeOf(env.TIDELOG_TOPICS);
const { getByName } = namespaces;

namespaces.getByName = function (name, options) {
  reached.add([nameOf(this), name, options?.locationHint ?? "anywhere"].join(" "));
  return getByName.call(this, name, options);
};
if (!env.AS_IS) {
  namespaces.jurisdiction = function (jurisdiction) {
    return env[`${nameOf(this)}_${jurisdiction}`];
  };
}

const within = (jurisdiction, Base) =>
  class extends Base {
    constructor(ctx, env) {
      Object.defineProperty(ctx.id, "jurisdiction", { value: jurisdiction });
      super(ctx, env);
    }
  };

export { TidelogRelay, TidelogTopic };
export const [Topic_eu, Relay_eu] = [within("eu", TidelogTopic), within("eu", TidelogRelay)];
export const [Topic_us, Relay_us] = [within("us", TidelogTopic), within("us", TidelogRelay)];

const echo = ({ data }, { env, topic }) => publish(env, topic, "echoed", data);
const tidelog = createWorker({
  topics: JSON.parse(env.TOPICS),
  consumers: [{ topic: "**/echo", group: "echo", types: "said", handler: echo }],
});

export default {
  fetch: (request, env, ctx) =>
    new URL(request.url).pathname === "/reached" ? Response.json([...reached]) : tidelog.fetch(request, env, ctx),
};
