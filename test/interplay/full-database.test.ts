// A full database refuses what would grow it, serves the rest, and recovers by itself when what fills it can go.
import { describe, expect, test, vi } from "vitest";
import { PRODUCER_MEMORY_MS } from "../../src/protocol/limits.ts";
import { startServer } from "../../src/testing/server.ts";
import { httpGroup, jobs, range } from "../groups/setup.ts";
import { httpTopic } from "../support/http.ts";
import { expectProblem, JSON_BODY, streamOf } from "../worker/serve.ts";
import { useClockedServer } from "./clocked.ts";

vi.setConfig({ maxConcurrency: 30 });

const world = useClockedServer({ TIDELOG_MAX_BYTES: "400000" });
const until = (check) => vi.waitFor(check, { timeout: 15_000, interval: 100 });

/** With two partitions, one for each. */
const KEYS = ["a", "order-17"];
const forEachKey = (count, event) => KEYS.flatMap((key) => range(count).map((n) => ({ type: "t", key, ...event(n) })));
const probe = (log) =>
  log.request(
    "POST",
    "/events",
    forEachKey(1, () => ({})),
  );
const expectFull = async (log) => expectProblem(await probe(log), 507, "storage_full");
const expectRecovery = (log) => until(async () => expect((await probe(log)).status).toBe(200));

async function open(settings) {
  const log = httpTopic(world.server);
  await log.configure(settings);
  return log;
}

describe.each([1, 2])("with %i partitions, a full database", (partitions) => {
  async function filled() {
    const log = await open({ partitions, keyed: true });
    const group = httpGroup(log);
    await group.join({ types: ["job"] });
    await log.ok("PUT", "/schemas/old", { schema: {} });
    await log.publish([...jobs(1, () => "a"), { type: "t", id: "later", deliverat: "2999-01-01T00:00:00Z" }]);
    await log.publish(forEachKey(1, () => ({ data: "x".repeat(450_000) })));
    await expectFull(log);
    return { log, group };
  }

  test("refuses a new group, by route and by frame", async () => {
    const { log } = await filled();
    expect((await httpGroup(log, "new").request("PUT", "", {})).status).toBe(507);
    using socket = await log.socket();
    expect((await socket.call({ op: "groups.join", group: "new" })).error?.code).toBe("storage_full");
    expect((await log.ok("GET", "/groups")).groups).toMatchObject([{ name: "g" }]);
  });

  test("refuses a schema, and does not list it", async () => {
    const { log } = await filled();
    const answer = await log.request("PUT", "/schemas/new", { schema: {} });
    expect([answer.status, answer.body.code]).toEqual([507, "storage_full"]);
    expect((await log.request("GET", "/schemas/new")).status).toBe(404);
  });

  test("refuses a snapshot, a scheduled event and an ack's events", async () => {
    const { log, group } = await filled();
    expectProblem(await log.request("PUT", "/snapshots?key=a&name=s&version=1", "1"), 507, "storage_full");
    const later = { type: "t", deliverat: "2999-01-01T00:00:00Z" };
    expectProblem(await log.request("POST", "/events", later), 507, "storage_full");
    const { refused } = await group.settle(await group.pull(), { publish: [{ type: "t" }] });
    expect(refused).toMatchObject([{ error: expect.stringContaining("storage_full") }]);
  });

  test("still takes joins, pulls, acks, settings and deletes", async () => {
    const { log, group } = await filled();
    expect(await group.join({ lease: "1m" })).toMatchObject({ settings: { lease: "1m" } });
    expect(await group.settle(await group.pull())).toEqual({ lost: [] });
    expect(await group.info()).toMatchObject({ acked: 1 });
    expect(await log.configure({ strict: true })).toMatchObject({ settings: { strict: true } });
    expect(await log.ok("DELETE", "/scheduled?id=later")).toEqual({ cancelled: true });
    for (const path of ["/snapshots?key=a", "/schemas/old", "/groups/g", ""]) await log.ok("DELETE", path);
    expect((await probe(log)).status).toBe(200);
  });
});

test("a fork that would not fit is refused, and leaves neither a topic nor a hold on its source's name", async () => {
  const vars = { TIDELOG_AUTH: "open" };
  await using server = await startServer({ vars });
  const [source, fork] = ["source", "fork"].map((name) => streamOf(server, name));
  const batch = range(30).map(() => ({ type: "t", data: "x".repeat(100_000) }));
  for (const _ of range(3)) await httpTopic(server, "source").publish(batch);
  // Only a limit that was lowered leaves a source far past it.
  vars.TIDELOG_MAX_BYTES = "400000";
  await server.restart();
  const answer = await fork.request("PUT", { "stream-forked-from": "/v1/stream/source" });
  expect([answer.status, answer.body?.code]).toEqual([507, "storage_full"]);
  expect((await fork.read()).status).toBe(404);
  await source.request("DELETE");
  await expect.poll(async () => (await source.read()).status).toBe(404);
});

// These wait for upkeep, so they run side by side.
describe.concurrent("a full database recovers", () => {
  test.each([1, 2])("when the events that fill it fall due, under retention (%i partitions)", async (partitions) => {
    const log = await open({ partitions, retention: { count: 1 } });
    const deliverat = world.timeIn(2000);
    await log.publish(forEachKey(6, (n) => ({ deliverat, subject: `${n}`, data: "x".repeat(100_000) })));
    await expectFull(log);
    await until(async () => expect(await log.ok("GET", "/scheduled")).toMatchObject({ total: 0 }));
    expect((await log.readAll({ key: KEYS[1] })).at(-1)).toMatchObject({ subject: "5" });
    await expectRecovery(log);
  });

  test("when retention takes the events whose search index fills it", async () => {
    const log = await open({ search: { fields: ["text"] } });
    const words = (n) => range(40).map((at) => ((n * 40 + at) * 2654435761).toString(36));
    await log.publish(range(1500).map((n) => ({ type: "t", data: { text: words(n).join(" ") } })));
    await until(async () => expect(await log.ok("GET", `/search?q=${words(1499)[0]}`)).toMatchObject({ total: 1 }));
    await expectFull(log);
    await log.configure({ retention: { count: 1 } });
    await expectRecovery(log);
    expect(await log.ok("GET", `/search?q=${words(1)[0]}`)).toMatchObject({ total: 0 });
  });
});

test.each([1, 2])("a full database recovers when the ids that fill it expire (%i partitions)", async (partitions) => {
  const log = await open({ partitions, deduplicationWindow: "1h", retention: { count: 1 } });
  await log.publish(forEachKey(1000, (n) => ({ id: `${n}`.padEnd(500, "x") })));
  await expectFull(log);
  await world.pass(2 * 3_600_000);
  await expectRecovery(log);
});

test("a full database recovers when the producers that fill it have long been quiet", async () => {
  const log = await open({});
  const stream = streamOf(world.server, log.name);
  const headers = { ...JSON_BODY, "producer-epoch": "0", "producer-seq": "0" };
  const appendAs = (n) => stream.request("POST", { ...headers, "producer-id": `${n}`.padEnd(1024, "x") }, "1");
  for (let n = 0; (await appendAs(n)).status === 200; n++);
  await expectFull(log);
  await world.pass(PRODUCER_MEMORY_MS + 60_000);
  await expectRecovery(log);
});

test("a full database keeps the ids that have not expired", async () => {
  const log = await open({ retention: { count: 1 } });
  const events = forEachKey(500, (n) => ({ id: `${n}`.padEnd(900, "x") })).slice(0, 500);
  const offsets = await log.publish(events);
  await expectFull(log);
  await expect.poll(log.info).toMatchObject({ events: 1 });
  await expectFull(log);
  expect(await log.publish(events)).toEqual(offsets);
});
