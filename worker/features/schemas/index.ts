import { checkDraft } from "../../../src/protocol/envelope.ts";
import type { RegisteredSchema, SchemaList } from "../../../src/protocol/schemas.ts";
import { type Feature, noInput, type Operation, OWN_OBJECT_ONLY, removeFromAll, toEach } from "../../contract/index.ts";
import { flag, type Given, queryFlag, wholeNumber } from "../../kernel/index.ts";
import { readObject } from "../../transport/index.ts";
import { checkChange } from "./change.ts";
import { enforce } from "./enforce.ts";
import { type PutInput, Registry } from "./registry.ts";
import { SCHEMA_TABLES } from "./tables.ts";

function typeOf({ type }: Given): { type: string } {
  return { type: checkDraft({ type }).type };
}

// The topic's own object has a copy of the registry, for reads and for signals, and each partition has one.
const READS = { right: "subscribe", effect: "inspect", idempotent: true, partitions: OWN_OBJECT_ONLY } as const;

const list: Operation<object, SchemaList> = {
  ...READS,
  name: "schemas.list",
  routes: ["GET /schemas"],
  parse: noInput,
  run: (topic) => topic.use(Registry).list(),
};

const get: Operation<{ type: string; version?: number }, RegisteredSchema> = {
  ...READS,
  name: "schemas.get",
  routes: ["GET /schemas/:type"],
  parse: (given) => ({ ...typeOf(given), version: wholeNumber(given.version, "version") }),
  run: (topic, { type, version }) => topic.use(Registry).get(type, version),
};

const checkRoom: Operation<object, void> = {
  ...READS,
  name: "schemas.room",
  right: "internal",
  run: (topic) => topic.requireRoom(),
};

const put: Operation<PutInput, RegisteredSchema> = {
  name: "schemas.put",
  right: "admin",
  effect: "manage",
  idempotent: true,
  routes: ["PUT /schemas/:type"],
  async serve({ topic, request, params, url }) {
    const change = checkChange(await readObject(request));
    const force = queryFlag(url.searchParams.get("force"), "force");
    return Response.json(await topic.call(put, { ...change, ...typeOf(params), force }));
  },
  partitions: {
    // The topic's own object decides, and each partition then does the same, so all must have room first.
    async spread(partitions, input) {
      const asked = input.schema === undefined ? [] : partitions.all;
      const rooms = await Promise.allSettled(asked.map((at) => partitions.callOther(at, checkRoom, {})));
      // An object of the first release does not know that call.
      for (const room of rooms)
        if (room.status === "rejected" && room.reason.code === "storage_full") throw room.reason;
      const result = await partitions.call(undefined, input);
      await toEach(partitions, input);
      return result;
    },
    creates: true,
  },
  run: (topic, input) => topic.use(Registry).put(input),
};

const remove: Operation<{ type: string }, void> = {
  name: "schemas.delete",
  right: "admin",
  effect: "manage",
  routes: ["DELETE /schemas/:type"],
  parse: typeOf,
  partitions: { spread: (partitions, input) => removeFromAll(partitions, input, [undefined, ...partitions.all]) },
  run: (topic, { type }) => topic.use(Registry).delete(type),
};

/** The registry of event types, and its check on the admission path. */
export const schemas: Feature = {
  operations: [list, get, checkRoom, put, remove],
  tables: [SCHEMA_TABLES],
  settings: { strict: flag },
  hooks(topic) {
    const registry = topic.use(Registry);
    return {
      admit: (messages) => enforce(topic, registry, messages),
      handling: (typeOf) => (registry.types.size > 0 ? registry.types.get(typeOf())?.handling : undefined),
    };
  },
};
