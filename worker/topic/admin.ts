import type { TopicInfo } from "../../src/protocol/settings.ts";
import { TRUSTED } from "../auth/caller.ts";
import type { Capability, Part, Route } from "../capability.ts";
import { readObject } from "../http/body.ts";
import { checkVariables } from "../variables.ts";
import type { TopicCore } from "./core.ts";
import { newGeneration } from "./meta.ts";
import { TopicRef } from "./ref.ts";
import { checkSettings, declaredSettings } from "./settings.ts";

/** An object that is never a topic, because no topic's name has a star. */
const HEALTH_PROBE = "*health";

function info(core: TopicCore): TopicInfo {
  const { contentType, closed, createdAt } = core.require();
  return {
    name: core.name,
    contentType,
    settings: core.settings,
    earliest: core.offsetAt(core.log.floor),
    tail: core.tail,
    events: core.log.events,
    bytes: core.log.bytes,
    databaseBytes: core.sql.databaseSize,
    sockets: core.sockets.size + core.relays.sockets,
    relays: core.relays.hubs.length,
    closed: closed ?? false,
    createdAt: new Date(createdAt).toISOString(),
  };
}

function configure(core: TopicCore, change: Record<string, unknown>): TopicInfo {
  const settings = checkSettings({ ...core.meta?.settings, ...change });
  for (const part of core.parts) part.checkSettings?.({ ...declaredSettings(core.name), ...settings });
  core.appender.flush();
  core.transaction(() => {
    core.ensure({ settings });
    core.update({ settings });
    core.configured();
  });
  return info(core);
}

function renew(core: TopicCore): TopicInfo {
  const { generation, fork } = core.require();
  core.appender.flush();
  core.update({ generation: newGeneration(generation), fork: fork && { ...fork, lineage: [] } });
  core.sockets.announce();
  return info(core);
}

function part(core: TopicCore): Part {
  return {
    calls: {
      info: () => core.relays.count().then(() => info(core)),
      configure: (change: Record<string, unknown>) => configure(core, change),
      renew: () => renew(core),
      delete: () => core.require() && core.lifetime.end(),
      health: () => core.sql.exec("SELECT count(*) FROM sqlite_master").one(),
    },
  };
}

export function deleteRoute(path: string): Route {
  return {
    method: "DELETE",
    path,
    right: "admin",
    async handle({ topic }) {
      await topic.call("delete");
      return new Response(null, { status: 204 });
    },
  };
}

/** A topic's settings, figures, generation and deletion. */
export const admin: Capability = {
  part,
  routes: [
    {
      method: "GET",
      path: "/v1/topics/:topic",
      right: "subscribe",
      handle: async ({ topic }) => Response.json(await topic.call("info", {}, { idempotent: true })),
    },
    {
      method: "PUT",
      path: "/v1/topics/:topic",
      right: "admin",
      handle: async ({ topic, request }) =>
        Response.json(await topic.call("configure", await readObject(request), { idempotent: true })),
    },
    deleteRoute("/v1/topics/:topic"),
    {
      method: "POST",
      path: "/v1/topics/:topic/generation",
      right: "admin",
      handle: async ({ topic }) => Response.json(await topic.call("renew")),
    },
    {
      method: "GET",
      path: "/health",
      right: "none",
      async handle({ env }) {
        checkVariables(env);
        await new TopicRef(env, HEALTH_PROBE, TRUSTED).call("health", {}, { idempotent: true });
        return Response.json({ status: "ok" });
      },
    },
  ],
};
