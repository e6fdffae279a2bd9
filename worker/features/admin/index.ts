import type { TopicInfo } from "../../../src/protocol/settings.ts";
import { type Feature, noInput, type Operation, OWN_OBJECT_ONLY, type Scope, sum } from "../../contract/index.ts";
import { beyondLog, checkVariables } from "../../kernel/index.ts";
import type { RouteRequest } from "../../transport/index.ts";

/** An object that is never a topic, because no topic's name has a star. */
const HEALTH_PROBE = "*health";

function infoOf(topic: Scope): TopicInfo {
  const { contentType, closed, createdAt } = topic.require();
  return {
    name: topic.name,
    contentType,
    settings: topic.settings,
    earliest: topic.offsetAt(topic.log.floor),
    tail: topic.tail,
    events: topic.log.events,
    bytes: topic.log.bytes,
    databaseBytes: topic.sql.databaseSize,
    sockets: topic.sockets.count,
    relays: topic.sockets.relays,
    closed: closed ?? false,
    createdAt: new Date(createdAt).toISOString(),
    beyondLog: beyondLog(topic),
  };
}

/** The figures of the topic's own object, with those of its partitions added in. */
function withShares(own: TopicInfo, shares: TopicInfo[]): TopicInfo {
  if (shares.length === 0) return own;
  return {
    ...own,
    earliest: shares.map(({ earliest }) => earliest).join("."),
    tail: shares.map(({ tail }) => tail).join("."),
    beyondLog: shares.find((share) => share.beyondLog)?.beyondLog,
    events: sum(shares, ({ events }) => events),
    bytes: sum(shares, ({ bytes }) => bytes),
    databaseBytes: sum([own, ...shares], ({ databaseBytes }) => databaseBytes),
  };
}

const info: Operation<object, TopicInfo> = {
  name: "info",
  right: "subscribe",
  effect: "inspect",
  idempotent: true,
  routes: ["GET"],
  parse: noInput,
  partitions: { coordinate: async ({ inTurn, here, askEach }) => withShares(await inTurn(here), await askEach(info)) },
  run: (topic) => topic.sockets.recount().then(() => infoOf(topic)),
};

const configure: Operation<object, TopicInfo> = {
  name: "configure",
  right: "admin",
  effect: "manage",
  idempotent: true,
  routes: ["PUT"],
  // A change is checked together with the settings that it goes over.
  parse: (change) => change,
  partitions: {
    async coordinate({ inTurn, here, passOnSettings, askEach }) {
      const own = await inTurn(() => here().then((result) => passOnSettings().then(() => result)));
      return withShares(own, await askEach(info));
    },
  },
  run(topic, change) {
    topic.configure(change);
    return infoOf(topic);
  },
};

const renew: Operation<object, TopicInfo> = {
  name: "renew",
  right: "admin",
  effect: "manage",
  routes: ["POST /generation"],
  serve: async ({ topic }) => Response.json(await topic.call(renew, {})),
  partitions: { coordinate: async ({ inTurn, here, askEach }) => withShares(await inTurn(here), await askEach(renew)) },
  run(topic) {
    topic.renew();
    topic.sockets.announce();
    return infoOf(topic);
  },
};

const remove: Operation<object, void> = {
  name: "delete",
  right: "admin",
  effect: "manage",
  routes: ["DELETE", "DELETE /v1/stream/:topic{.+}"],
  parse: noInput,
  partitions: { coordinate: ({ inTurn, deleteAll }) => inTurn(deleteAll) },
  run: (topic) => topic.require() && topic.lifetime.end(),
};

const health: Operation<object, unknown> = {
  name: "health",
  right: "internal",
  effect: "inspect",
  idempotent: true,
  partitions: OWN_OBJECT_ONLY,
  run: ({ sql }) => sql.exec("SELECT count(*) FROM sqlite_master").one(),
};

async function checkHealth({ env, reach }: RouteRequest): Promise<Response> {
  checkVariables(env);
  await reach(HEALTH_PROBE).call(health, {});
  return Response.json({ status: "ok" });
}

/** A topic's settings, figures, generation and deletion. */
export const admin: Feature = {
  operations: [info, configure, renew, remove, health],
  routes: [{ method: "GET", path: "/health", right: "none", handle: checkHealth }],
};
