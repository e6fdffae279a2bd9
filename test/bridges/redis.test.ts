import { expect, test } from "vitest";
import { topicSink } from "../../src/node/bridge/index.ts";
import { brokerSuite, freshPair } from "./broker.suite.ts";
import { openRedis } from "./support/brokers.ts";
import { fixture, gated } from "./support/fixture.ts";
import { startRedis } from "./support/servers.ts";

const world = fixture(startRedis, openRedis);

brokerSuite(world, { opener: "openRedis" });

test("an entry's own fields give its type, key and data, and its id is the entry's", async () => {
  const { name, http, inward } = await freshPair(world);
  const id = await world.backend.redis.xAdd(name, "*", { type: "order.placed", key: "a", total: "5" });
  await inward();
  const event = { id, source: `redis:${name}`, type: "order.placed", partitionkey: "a", data: { total: "5" } };
  await expect.poll(http.readAll).toMatchObject([event]);
});

test("a second bridge does not overtake one that is stuck", async () => {
  const { topic, place, inward, data } = await freshPair(world);
  const stuck = gated(topicSink(topic));
  await inward({ to: stuck });
  await place.put([{ body: "1" }]);
  await stuck.held;
  await place.put([{ body: "2" }]);
  await inward();
  await expect.poll(data).toEqual([1, 2]);
  stuck.open();
});

test("an entry that was deleted while it was pending is reported", async () => {
  const { name, place, inward } = await freshPair(world);
  const { redis } = world.backend;
  const id = await redis.xAdd(name, "*", { data: "1" });
  await redis.xGroupCreate(name, "tidelog", "0");
  await redis.xReadGroup("tidelog", "tidelog", { key: name, id: ">" });
  await redis.xDel(name, id);
  await inward();
  await expect
    .poll(place.deadLetters)
    .toMatchObject([{ headers: { "tidelog-position": id, "tidelog-reason": expect.stringMatching(/^gap/) } }]);
});

test("it reads the same over RESP2, and a sink can trim", async () => {
  const { name, inward, data } = await freshPair(world);
  const older = await openRedis(world.process.port, { RESP: 2 });
  const event = (n) => ({ event: { specversion: "1.0", id: `${n}`, source: "/", type: "t", data: n } });
  const all = Array.from({ length: 1000 }, (_, n) => event(n));
  await older.sink(name, { maxLength: 100 }).send(all, AbortSignal.timeout(60_000));
  const kept = await older.redis.xLen(name);
  expect(kept).toBeLessThan(300);
  const running = await inward({ from: older.source(name) });
  await expect.poll(() => running.health()).toMatchObject({ passed: kept, lag: 0 });
  expect((await data()).at(-1)).toBe(999);
  await running.close();
  older.close();
});
