// The release's server writes a data directory and is killed in the middle of its work. The current one carries on.
import { beforeAll, describe, expect, test, vi } from "vitest";
import { dataOf, httpGroup, jobs } from "../../groups/setup.ts";
import { httpTopic } from "../../support/http.ts";
import { JSON_BODY, streamOf } from "../../worker/serve.ts";
import { deploy, ROLES, useMixedTopics } from "./deployment.ts";
import { declaredTopic } from "./routes.suite.ts";

const topicIn = useMixedTopics();
const LAYOUTS = ["plain", "partitioned"];
const PUBLISH_FRAME = '{"op":"publish","producer":"p","seq":1}\n{"type":"framed","partitionkey":"k"}';
const left = {};
let server;
let token;

/** `expect.poll` works only inside a test. */
const until = (check) => vi.waitFor(check, 20_000);
const stream = (name) => streamOf(server, name, token);
const list = async (query) =>
  (await fetch(`${server.url}/v1/topics?${query}`, { headers: { authorization: `Bearer ${token}` } })).json();

/** Of one key's events, 0 is acked, 1 is a dead letter, 2 is leased and 3 waits. 4 is to be retried. */
async function leaveGroup(layout) {
  const { log } = await topicIn(layout);
  const group = httpGroup(log);
  await group.join({ lease: "1h", types: ["job"], record: true });
  await log.publish(jobs(1, () => "other", 4));
  await group.settle(await group.pull(), { outcome: "retry", delay: "1h" });
  await log.publish(jobs(4, () => "k"));
  await group.settle(await group.pull());
  await group.settle(await group.pull(), { outcome: "reject", error: "No" });
  return { group, leased: await group.pull({ id: "1", member: "m" }) };
}

async function leaveLog(layout) {
  const { log } = await topicIn(layout, { keyed: true });
  await log.ok("PUT", "/schemas/n", { schema: { type: "number" } });
  await log.ok("PUT", "/schemas/mail", { schema: { format: "email" } });
  const offsets = await log.publish({ type: "n", id: "once", key: "k", data: 1 });
  const { outcomes } = await log.ok("POST", "/frames", PUBLISH_FRAME);
  await log.ok("PUT", "/snapshots?key=k&name=s&version=1", "5");
  return { log, offsets, outcomes, next: (await log.read()).next };
}

async function leaveConsumer(layout) {
  const { log, copies } = await declaredTopic(server, `${layout}/echo`);
  await log.publish({ type: "said", data: 1 });
  await until(async () => expect(await httpGroup(log, "echo").info()).toMatchObject({ acked: 1 }));
  await httpGroup(log, "echo").ok("POST", "/pause");
  await log.publish({ type: "said", data: 2 });
  return { log, copies };
}

/** Work that the release has set its alarm for, and not done. */
async function leaveUpkeep(layout) {
  const { log } = await topicIn(layout, { compaction: true });
  const inMs = (delay) => new Date(Date.now() + delay).toISOString();
  await log.publish([
    ...jobs(3, () => "k"),
    { type: "job", key: "due", data: "due", deliverat: inMs(1000) },
    { type: "job", id: "far", deliverat: inMs(3_600_000) },
  ]);
  return log;
}

async function leaveStreams() {
  await stream("source").request("PUT", JSON_BODY, "[1,2]");
  await stream("fork").request("PUT", { "stream-forked-from": "/v1/stream/source" });
  await stream("source").request("DELETE");
  await stream("lasting").request("PUT", { "content-type": "text/plain", "stream-ttl": "3600" }, "Bytes");
  await stream("closed").request("PUT", { ...JSON_BODY, "stream-closed": "true" }, "1");
  await until(async () => expect(await list("prefix=searched")).toMatchObject({ topics: [{ name: "searched" }] }));
  expect((await stream("brief").request("PUT", { ...JSON_BODY, "stream-ttl": "1" }, "1")).status).toBe(201);
}

beforeAll(async () => {
  ({ server } = await topicIn("plain"));
  token = await server.token({ subject: "admin", admin: ["**"] });
  await deploy(server, ROLES);
  for (const layout of LAYOUTS) {
    left[layout] = { group: await leaveGroup(layout), log: await leaveLog(layout), echo: await leaveConsumer(layout) };
  }
  await httpTopic(server, "searched", token).configure({ search: { fields: ["title"] } });
  await httpTopic(server, "searched", token).publish({ type: "dish", data: { title: "Green tea" } });
  await leaveStreams();
  for (const layout of LAYOUTS) left[layout].upkeep = await leaveUpkeep(layout);
  await server.restart();
  await deploy(server, []);
});

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test("open leases, retries, dead letters and records carry on", async () => {
    const { group, leased } = left[layout].group;
    expect(await group.info()).toMatchObject({ acked: 1, deadLetters: 1, inFlight: 1, retrying: 1, lag: 3, missed: 0 });
    expect(await group.ok("GET", "/deliveries")).toMatchObject({ total: 3 });
    expect(await group.pull()).toEqual([]);
    expect(await group.pull({ id: "1", member: "m" })).toEqual(leased);
    expect(await group.settle(leased)).toEqual({ lost: [] });
    expect(await group.deadLetters()).toMatchObject({ deadLetters: [{ error: "No", event: { data: 1 } }] });
    await group.ok("POST", "/dead-letters/replay", { all: true });
    expect(dataOf(await group.pull({ perKey: 2 }))).toEqual([1, 3]);
  });

  test("offsets, ids, producers, schemas, versions and snapshots hold", async () => {
    const { log, offsets, outcomes, next } = left[layout].log;
    expect(await log.publish({ type: "n", id: "once", key: "k", data: 1 })).toEqual(offsets);
    expect(await log.ok("POST", "/frames", PUBLISH_FRAME)).toEqual({ outcomes: [{ ...outcomes[0], duplicate: true }] });
    expect((await log.request("POST", "/events", { type: "n", data: "text" })).body.code).toBe("schema_violation");
    await log.publish({ type: "n", key: "k", data: 3, expectedVersion: 2 });
    expect(await log.readAll({ after: next })).toMatchObject([{ data: 3 }]);
    expect(await log.ok("GET", "/history?key=k&snapshot=s")).toMatchObject({
      version: 3,
      after: 1,
      snapshot: { state: 5 },
    });
  });

  test("a schema goes on checking its formats, though it is registered again", async () => {
    const { log } = left[layout].log;
    const refusal = async () => (await log.request("POST", "/events", { type: "mail", data: "nobody" })).body.code;
    expect(await refusal()).toBe("schema_violation");
    await log.ok("PUT", "/schemas/mail", { schema: { format: "email" } });
    expect(await refusal()).toBe("schema_violation");
  });

  test("a consumer in the Worker goes on from where it was", async () => {
    const { log, copies } = left[layout].echo;
    await httpGroup(log, "echo").ok("POST", "/resume");
    await httpGroup(log, "echo").reaches({ acked: 2, lag: 0, missed: 0 });
    expect(await copies.readAll()).toMatchObject([{ data: 1 }, { data: 2 }]);
  });

  test("scheduled events are appended, and compaction is finished", async () => {
    const log = left[layout].upkeep;
    await expect.poll(async () => (await log.readAll()).map(({ data }) => data).sort()).toEqual([2, "due"]);
    expect(await log.ok("GET", "/scheduled")).toMatchObject({ scheduled: [{ id: "far" }] });
    expect(await log.ok("DELETE", "/scheduled?id=far")).toEqual({ cancelled: true });
  });
});

test("a fork holds its deleted source's name until it is deleted too", async () => {
  expect((await stream("fork").read()).body).toEqual([1, 2]);
  expect((await stream("source").read()).status).toBe(410);
  await stream("fork").request("DELETE");
  expect((await stream("source").request("PUT", JSON_BODY)).status).toBe(201);
});

test("a TTL runs out, a longer one lasts, and a closed stream stays closed", async () => {
  await expect.poll(async () => (await stream("brief").request("HEAD")).status).toBe(404);
  expect((await stream("lasting").request("HEAD")).headers.get("stream-ttl")).toBe("3600");
  expect((await stream("lasting").read()).text).toBe("Bytes");
  expect((await stream("closed").request("POST", JSON_BODY, "2")).status).toBe(409);
});

test("the search index and the directory have what they had, and take more", async () => {
  const log = httpTopic(server, "searched", token);
  expect(await list("prefix=searched")).toMatchObject({ topics: [{ name: "searched" }] });
  await log.publish({ type: "dish", data: { title: "Black tea" } });
  expect(await log.ok("GET", "/search?q=tea")).toMatchObject({ total: 2 });
  expect(await list("prefix=searched&refresh=true")).toMatchObject({ topics: [{ events: 2 }] });
});
