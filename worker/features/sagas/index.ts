import { SAGA_STATUSES, type SagaInfo, type SagaPage, type SagaQuery } from "../../../src/protocol/sagas.ts";
import type { Feature, Operation } from "../../contract/index.ts";
import { type Given, invalid, listLimit, refuseUnknown, wholeNumber } from "../../kernel/index.ts";
import { readObject } from "../../transport/index.ts";
import { eraseSagas } from "./erase.ts";
import { checkDue, type Restart, restart, startSaga } from "./instances.ts";
import { read } from "./needs.ts";
import { reportProgress } from "./progress.ts";
import { listRecords, OF_SAGAS, requireRecord, SAGA_TABLES } from "./records.ts";
import { addWait, endWaits } from "./waits.ts";

export { sagaConsumers } from "./consumers.ts";

type Query = SagaQuery & { limit: number };

function queryOf(given: Given): Query {
  refuseUnknown(given, ["status", "saga", "key", "after", "limit"]);
  const { status, saga, key, after, limit } = given as Record<string, string>;
  const known = SAGA_STATUSES.find((each) => each === status);
  if (status !== known) throw invalid("status", `one of ${SAGA_STATUSES.join(", ")}`, status);
  wholeNumber(after, "after");
  return { status: known, saga, key, after, limit: listLimit(limit) };
}

const INSPECTS = { ...OF_SAGAS, right: "consume", effect: "inspect", idempotent: true } as const;

const list: Operation<Query, SagaPage> = {
  ...INSPECTS,
  name: "sagas.list",
  routes: ["GET /sagas"],
  parse: queryOf,
  run: listRecords,
};

const get: Operation<{ id: string }, SagaInfo> = {
  ...INSPECTS,
  name: "sagas.get",
  routes: ["GET /sagas/:id"],
  parse: ({ id }) => ({ id: `${id}` }),
  run: (topic, { id }) => requireRecord(topic, id).info,
};

const restartSaga: Operation<Restart, SagaInfo> = {
  ...OF_SAGAS,
  name: "sagas.restart",
  right: "admin",
  effect: "manage",
  routes: ["POST /sagas/:id/restart"],
  async serve({ topic, request, params: { id = "" } }) {
    const { from = "start" } = await readObject(request);
    if (from !== "start" && from !== "now") throw invalid("from", '"start" or "now"', from);
    const { next } = await topic.call(read, { after: "now" });
    return Response.json(await topic.call(restartSaga, { id, from, now: next }));
  },
  run: restart,
};

/** The record of the sagas that a topic's events have started. Cloudflare Workflows runs them. */
export const sagas: Feature = {
  operations: [startSaga, reportProgress, addWait, endWaits, list, get, restartSaga],
  tables: [SAGA_TABLES],
  hooks: (topic) => ({
    timers: { sagas: (now) => checkDue(topic, now) },
    erase: (erasure) => eraseSagas(topic, erasure),
  }),
};
