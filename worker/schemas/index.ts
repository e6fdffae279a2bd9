import { checkDraft } from "../../src/protocol/envelope.ts";
import type { Capability, Part, RouteRequest } from "../capability.ts";
import { readObject } from "../http/body.ts";
import { invalid, wholeNumber } from "../http/input.ts";
import type { TopicCore } from "../topic/core.ts";
import { checkChange } from "./change.ts";
import { enforce } from "./enforce.ts";
import { type PutInput, Registry } from "./registry.ts";
import { SCHEMA_TABLES } from "./types.ts";

const TYPE_PATH = "/v1/topics/:topic/schemas/:type";

function part(core: TopicCore): Part {
  const registry = new Registry(core);
  return {
    calls: {
      "schemas.list": () => registry.list(),
      "schemas.get": ({ type, version }: { type: string; version?: number }) => registry.get(type, version),
      "schemas.put": (input: PutInput) => registry.put(input),
      "schemas.delete": ({ type }: { type: string }) => registry.delete(type),
    },
    admit: (messages) => enforce(core, registry, messages),
  };
}

function typeOf({ params }: RouteRequest): string {
  return checkDraft({ type: params.type }).type;
}

function isForced({ url }: RouteRequest): boolean {
  const force = url.searchParams.get("force") ?? "false";
  if (!["", "true", "false"].includes(force)) throw invalid("force", "true or false", force);
  return force !== "false";
}

/** The registry of event types, and its check on the append path. */
export const schemas: Capability = {
  part,
  tables: [SCHEMA_TABLES],
  routes: [
    {
      method: "GET",
      path: "/v1/topics/:topic/schemas",
      right: "subscribe",
      handle: async ({ topic }) => Response.json(await topic.call("schemas.list", {}, { idempotent: true })),
    },
    {
      method: "GET",
      path: TYPE_PATH,
      right: "subscribe",
      async handle(given) {
        const input = { type: typeOf(given), version: wholeNumber(given.url.searchParams.get("version"), "version") };
        return Response.json(await given.topic.call("schemas.get", input, { idempotent: true }));
      },
    },
    {
      method: "PUT",
      path: TYPE_PATH,
      right: "admin",
      async handle(given) {
        const change = checkChange(await readObject(given.request));
        const input: PutInput = { ...change, type: typeOf(given), force: isForced(given) };
        return Response.json(await given.topic.call("schemas.put", input, { idempotent: true }));
      },
    },
    {
      method: "DELETE",
      path: TYPE_PATH,
      right: "admin",
      async handle(given) {
        await given.topic.call("schemas.delete", { type: typeOf(given) });
        return new Response(null, { status: 204 });
      },
    },
  ],
};
