import { fileURLToPath } from "node:url";
import { afterAll, expect, test } from "vitest";
import { connect, getSaga, listSagas, restartSaga } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { workflows } from "./workflow.ts";

const worker = fileURLToPath(new URL("worker.ts", import.meta.url));
const server = await startServer({ worker, miniflare: { workflows } });
const client = connect({ url: server.url });
afterAll(async () => {
  await client.close();
  await server.close();
});

function jobs(on = server) {
  const http = httpTopic(on, `jobs/${freshTopic()}`);
  const effects = httpTopic(on, `${http.name}/effects`);
  const list = async (query = "") => (await http.ok("GET", `/sagas?${query}`)).sagas;
  const job = (plan, key = "k", more = {}) => ({
    type: "job.added",
    partitionkey: key,
    data: { effects: effects.name, plan, ...more },
  });
  return {
    http,
    topic: client.topic(http.name),
    list,
    job,
    start: (...given) => http.publish(job(...given)),
    answer: (type, data, partitionkey = "k") => http.publish({ type, data, partitionkey }),
    effectEvents: effects.readAll,
    effects: async () => (await effects.readAll()).map(({ type }) => type),
    progress: httpTopic(on, `${http.name}/sagas`).readAll,
    /** Resolves with the latest saga, once it is as `expected`. */
    async reaches(expected) {
      await expect.poll(async () => (await list())[0], { interval: 100 }).toMatchObject(expected);
      return (await list())[0];
    },
  };
}

const told = (events) => events.map(({ type, data }) => (type.includes("step") ? `${type} ${data.step}` : type));

test("steps run in order, and each is published as progress", async () => {
  const { http, job, effectEvents, progress } = jobs();
  await http.publish({ ...job([{ step: "a" }, { sleep: 10 }, { step: "a" }]), id: "e1", correlationid: "c1" });
  await expect.poll(async () => (await progress()).at(-1)?.type).toBe("saga.completed");
  const step = ["saga.step.started a", "saga.step.completed a"];
  const events = await progress();
  expect(told(events)).toEqual(["saga.started", ...step, "saga.waiting", "saga.resumed", ...step, "saga.completed"]);
  expect(events.at(-1)).toMatchObject({ partitionkey: "k", data: { status: "completed", output: ["a", "a"] } });
  expect(await effectEvents()).toMatchObject(Array(2).fill({ type: "do a", causationid: "e1", correlationid: "c1" }));
});

test("a step that keeps failing is tried again, and then those before it are undone, the latest first", async () => {
  const { start, reaches, effects, progress } = jobs();
  await start([{ step: "a" }, { step: "b" }, { step: "c", fails: "always" }, { step: "d" }]);
  await reaches({ status: "compensated", error: "c broke" });
  expect(await effects()).toEqual(["do a", "do b", "do c", "undo b", "undo a"]);
  await expect
    .poll(async () => told(await progress()).slice(6))
    .toEqual([
      ...Array(3).fill("saga.step.failed c"),
      "saga.compensating",
      "saga.step.compensated b",
      "saga.step.compensated a",
      "saga.compensated",
    ]);
});

test("a result that cannot be stored is a failure at once, and the failed step can clean up", async () => {
  const { start, reaches, effects, progress } = jobs();
  await start([{ step: "a" }, { step: "b", fails: "result", unsure: true }]);
  await reaches({ status: "compensated", error: "result.call is a function, which JSON cannot carry" });
  expect(await effects()).toEqual(["do a", "do b", "clean up b", "undo a"]);
  expect(told(await progress()).filter((each) => each === "saga.step.failed b")).toHaveLength(1);
});

test("a compensation that gives up leaves the saga failed", async () => {
  const { start, reaches, effects, progress } = jobs();
  await start([{ step: "a" }, { step: "b", stuck: true }, { step: "c", fails: "first run" }]);
  await reaches({ status: "failed", error: "c was refused", step: "b" });
  expect(await effects()).toEqual(["do a", "do b", "do c"]);
  await expect
    .poll(async () => (await progress()).slice(-2))
    .toMatchObject([{ data: { cause: "b cannot be undone" } }, { type: "saga.failed" }]);
});

test("an event starts one saga, however often it is delivered", async () => {
  const { http, start, reaches, list, progress } = jobs();
  await start([{ step: "a" }], "done");
  await reaches({ status: "completed" });
  await start([{ wait: "answer.yes" }], "busy");
  await reaches({ status: "waiting" });
  const [before, heard] = [await list(), (await progress()).length];
  const group = `/groups/${(await http.ok("GET", "/groups")).groups[0].name}`;
  await expect.poll(() => http.ok("GET", group)).toMatchObject({ acked: 2 });
  await http.ok("POST", `${group}/seek`, { to: "start" });
  await expect.poll(() => http.ok("GET", group)).toMatchObject({ acked: 4, lag: 0 });
  expect(await list()).toEqual(before);
  expect(told((await progress()).slice(heard - 1))).not.toContain("saga.started");
});

test("waits take later events of their key and type in turn, whether those come early or late", async () => {
  const { http, job, answer, reaches, progress } = jobs();
  const plan = [{ wait: "answer.yes" }, { wait: "answer.no" }, { wait: "answer.yes" }];
  await answer("answer.yes", "before the saga");
  const early = ["no", "yes"].map((word) => ({ type: `answer.${word}`, data: `early ${word}`, partitionkey: "k" }));
  await http.publish([job(plan), ...early]);
  await reaches({ status: "waiting" });
  await answer("answer.yes", "another key", "other");
  await answer("answer.no", "another type");
  await answer("answer.yes", "late");
  await expect.poll(async () => (await progress()).at(-1).data.output).toEqual(["early yes", "early no", "late"]);
});

test.each([
  [{ wait: "answer.yes", options: { timeout: "1s" } }, "timed out"],
  [{ wait: "undeclared" }, "list it in the saga's waitsFor"],
])("a wait that cannot end undoes the saga: %j", async (wait, error) => {
  const { start, reaches, effects } = jobs();
  await start([{ step: "a" }, wait]);
  await reaches({ status: "compensated", error: expect.stringContaining(error) });
  expect(await effects()).toEqual(["do a", "undo a"]);
});

test("its schema upcasts the event that starts it and those it waits for, and a newer one undoes it", async () => {
  const { http, answer, progress, reaches } = jobs();
  await http.publish({ type: "job.short", partitionkey: "k", data: [{ wait: "answer.price" }] });
  await answer("answer.price", 5);
  await expect.poll(async () => (await progress()).at(-1)?.data.output).toEqual([500]);
  await http.publish({ type: "job.short", dataversion: 3, data: { plan: [] } });
  await reaches({ status: "compensated", error: expect.stringContaining("is of version 3") });
});

test("a saga that failed is restarted once, however many ask", async () => {
  const { topic, start, reaches, effects } = jobs();
  await start([{ step: "a" }, { step: "b", fails: "first run" }]);
  const { id } = await reaches({ status: "compensated" });
  const asked = await Promise.allSettled([restartSaga(topic, id), restartSaga(topic, id)]);
  expect(asked.map(({ value, reason }) => value?.status ?? reason.code).sort()).toEqual(["conflict", "queued"]);
  await reaches({ status: "completed", run: 2 });
  expect(await getSaga(topic, id)).not.toHaveProperty("error");
  expect(await effects()).toEqual(["do a", "do b", "undo a", "do a", "do b"]);
});

test.each([
  ["start", "first"],
  ["now", "second"],
])("restarted from %s, a wait takes the %s answer", async (from, taken) => {
  const { topic, start, answer, reaches, progress } = jobs();
  await start([{ wait: "answer.*" }, { step: "a", fails: "first run" }]);
  await answer("answer.yes", "first");
  await restartSaga(topic, (await reaches({ status: "compensated" })).id, { from });
  await answer("answer.yes", "second");
  await expect.poll(async () => (await progress()).at(-1).data.output).toEqual([taken, "a"]);
});

test("sagas are listed by status and key, a page at a time", async () => {
  const { http, topic, job, list } = jobs();
  expect(await list()).toEqual([]);
  await http.publish([job([], "a"), job([{ wait: "answer.yes" }], "b"), job([], "c"), job([], "d")]);
  const keys = async (query) => (await list(query)).map(({ key }) => key).sort();
  await expect.poll(() => keys("status=completed")).toEqual(["a", "c", "d"]);
  await expect.poll(() => keys("status=waiting&saga=plan")).toEqual(["b"]);
  expect([await keys("key=c"), await keys("saga=other")]).toEqual([["c"], []]);
  const first = await listSagas(topic, { limit: 3 });
  const second = await listSagas(topic, { limit: 3, after: first.next });
  expect([[...first.sagas, ...second.sagas], second.next]).toEqual([await list(), undefined]);
  await expect(listSagas(topic, { status: "done" })).rejects.toMatchObject({ code: "invalid_argument" });
  expect((await http.request("GET", "/sagas?state=failed")).status).toBe(400);
  await expect(getSaga(topic, "nobody")).rejects.toMatchObject({ code: "not_found" });
});

test("a progress topic that refuses its events does not stop the saga", async () => {
  const { start, reaches } = jobs();
  const closed = freshTopic();
  await fetch(`${server.url}/v1/stream/${closed}`, { method: "PUT", headers: { "content-type": "text/plain" } });
  await start([], "k", { progress: closed });
  await reaches({ status: "completed" });
});

test("a waiting saga outlasts a crash, and repeats no step", async () => {
  const { start, answer, reaches, effects, progress } = jobs();
  await start([{ step: "a" }, { wait: "answer.yes" }, { step: "b" }]);
  await reaches({ status: "waiting" });
  await server.restart();
  await answer("answer.yes", 1);
  await reaches({ status: "completed" });
  expect(await effects()).toEqual(["do a", "do b"]);
  expect(told(await progress()).filter((each) => each === "saga.started")).toHaveLength(1);
});

test("with no Workflow binding, the event is kept as a dead letter that says what to bind", async () => {
  await using unbound = await startServer({ worker });
  const { http, start } = jobs(unbound);
  await start([]);
  await expect
    .poll(async () => (await http.request("GET", "/groups/saga.plan/dead-letters")).body.deadLetters)
    .toMatchObject([{ error: expect.stringContaining("TIDELOG_SAGAS") }]);
});

test("a partitioned topic starts no saga, and keeps the event as a dead letter that says why", async () => {
  const { http, start } = jobs();
  await http.configure({ partitions: 2 });
  await start([]);
  await expect
    .poll(async () => (await http.request("GET", "/groups/saga.plan/dead-letters")).body.deadLetters)
    .toMatchObject([{ error: expect.stringContaining("partition") }]);
});

test("an old saga is forgotten only once its event has left the log, and a terminated one is found failed", async () => {
  const { http, start, reaches, list } = jobs();
  for (const key of ["trimmed", "kept"]) {
    await start([], key);
    await reaches({ key, status: "completed" });
  }
  await start([{ wait: "answer.yes" }], "terminated");
  const { instance } = await reaches({ status: "waiting" });
  const { TIDELOG_SAGAS } = await server.miniflare.getBindings();
  await (await TIDELOG_SAGAS.get(instance)).terminate();
  await http.configure({ retention: { count: 2 } });
  await expect.poll(http.info).toMatchObject({ events: 2 });
  await http.configure({ retention: null });

  // Years pass for these three. A saga that is being undone then has the topic look at all that are due.
  await server.sql(http.name, "UPDATE sagas SET due = 0, record = json_set(record, '$.info.updatedAt', '2020-01-01')");
  await start([{ step: "a" }, { step: "b", fails: "first run" }], "new");
  await expect
    .poll(async () => (await list()).map(({ key, status }) => `${key} ${status}`))
    .toEqual(["new compensated", "terminated failed", "kept completed"]);
});
