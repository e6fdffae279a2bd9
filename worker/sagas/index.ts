import type { Offset } from "../../src/protocol/offset.ts";
import { SAGA_STATUSES, type SagaQuery } from "../../src/protocol/sagas.ts";
import type { Capability, Part } from "../capability.ts";
import { readRoute } from "../events/read-route.ts";
import { readObject } from "../http/body.ts";
import { invalid, refuseUnknown, wholeNumber } from "../http/input.ts";
import type { TopicCore } from "../topic/core.ts";
import { checkDue, restart, start } from "./instances.ts";
import { DEFAULT_LISTED, MAX_LISTED } from "./limits.ts";
import { report } from "./progress.ts";
import { listRecords, requireRecord, SAGA_TABLES } from "./records.ts";
import { addWait, endWaits } from "./waits.ts";

function queryOf(params: URLSearchParams): SagaQuery {
  refuseUnknown(params, ["status", "saga", "key", "after", "limit"]);
  const { status, saga, key, after, limit } = Object.fromEntries(params);
  const known = SAGA_STATUSES.find((each) => each === status);
  if (status !== known) throw invalid("status", `one of ${SAGA_STATUSES.join(", ")}`, status);
  wholeNumber(after, "after");
  return {
    status: known,
    saga,
    key,
    after,
    limit: Math.min(wholeNumber(limit, "limit", 1) ?? DEFAULT_LISTED, MAX_LISTED),
  };
}

function part(core: TopicCore): Part {
  return {
    calls: {
      "sagas.start": (input) => start(core, input),
      "sagas.report": (input) => report(core, input),
      "sagas.wait": (input) => addWait(core, input),
      "sagas.hear": (input) => endWaits(core, input),
      "sagas.list": (query) => listRecords(core, query),
      "sagas.get": ({ id }: { id: string }) => requireRecord(core, id).info,
      "sagas.restart": (input) => restart(core, input),
    },
    timers: { sagas: (now) => checkDue(core, now) },
  };
}

/** The record of the sagas that a topic's events have started. Cloudflare Workflows runs them. */
export const sagas: Capability = {
  tables: [SAGA_TABLES],
  part,
  routes: [
    {
      method: "GET",
      path: "/v1/topics/:topic/sagas",
      right: "consume",
      handle: async ({ topic, url }) =>
        Response.json(await topic.call("sagas.list", queryOf(url.searchParams), { idempotent: true })),
    },
    {
      method: "GET",
      path: "/v1/topics/:topic/sagas/:id",
      right: "consume",
      handle: async ({ topic, params: { id } }) =>
        Response.json(await topic.call("sagas.get", { id }, { idempotent: true })),
    },
    {
      method: "POST",
      path: "/v1/topics/:topic/sagas/:id/restart",
      right: "admin",
      async handle({ topic, request, params: { id } }) {
        const { from = "start" } = await readObject(request);
        if (from !== "start" && from !== "now") throw invalid("from", '"start" or "now"', from);
        const { next } = await (await readRoute(topic, new URLSearchParams({ after: "now" }))).json<{ next: Offset }>();
        return Response.json(await topic.call("sagas.restart", { id, from, now: next }));
      },
    },
  ],
};
