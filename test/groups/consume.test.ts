import { expect, test } from "vitest";
import { consume, consumeBatches, consumerGroup, listGroups } from "../../src/index.ts";
import { aborted, dataOf, httpGroup, jobs, quick, range, useServer } from "./setup.ts";

const world = useServer();
const gate = () => Promise.withResolvers();

test("each group gets every event, its members compete, and a subscription is not affected", async () => {
  const { http, topic, group } = world.fresh();
  const seen = { a: [], b: [], other: [], subscription: [] };
  const bothBusy = gate();
  for (const name of ["a", "b"]) {
    consume(world.connect().topic(http.name), { group: "g" }, (event) => {
      seen[name].push(event.data);
      if (seen.a.length && seen.b.length) bothBusy.resolve();
      return bothBusy.promise;
    });
  }
  consume(topic, { group: "other", concurrency: 4 }, (event) => seen.other.push(event.data));
  topic.subscribe({ from: "start" }).on("job", (event) => seen.subscription.push(event.data));
  await http.publish(jobs(300));
  await group.reaches({ lag: 0, acked: 300, inFlight: 0, retries: 0 });
  await httpGroup(http, "other").reaches({ acked: 300 });
  expect([...seen.a, ...seen.b].sort((a, b) => a - b)).toEqual(range(300));
  expect(seen.other).toEqual(range(300));
  await expect.poll(() => seen.subscription).toEqual(range(300));
  expect((await listGroups(topic)).map(({ name }) => name)).toEqual(["g", "other"]);
});

test("from applies to a new group only, and types pass over other events", async () => {
  const { http, topic, group } = world.fresh();
  await http.publish(jobs(2));
  const seen = [];
  const first = consume(topic, { group: "g", from: "now", types: "job" }, (event) => seen.push(event.data));
  await first.ready;
  await http.publish([{ type: "noise" }, ...jobs(1, undefined, 2)]);
  await group.reaches({ lag: 0, acked: 1 });
  await first.close();
  await http.publish(jobs(1, undefined, 3));
  consume(topic, { group: "g", from: "start" }, (event) => seen.push(event.data));
  await group.reaches({ acked: 2 });
  expect(seen).toEqual([2, 3]);
});

test.each([1, 50])("a key waits for its retry while other keys go on (perKey %i)", async (perKey) => {
  const { http, topic, group } = world.fresh();
  await http.publish(jobs(40, (n) => `k${n % 2}`));
  const done = [];
  const busy = new Set();
  consume(
    topic,
    { group: "g", concurrency: 8, perKey, retry: { ...quick, attempts: Infinity } },
    async ({ key, data }) => {
      const overlaps = busy.has(key);
      busy.add(key);
      await new Promise((resolve) => setImmediate(resolve));
      busy.delete(key);
      if (data === 10 && !done.includes(39)) throw new Error("not yet");
      done.push(overlaps ? "overlap" : data);
    },
  );
  await group.reaches({ lag: 0, acked: 40 });
  for (const rest of [0, 1]) expect(done.filter((n) => n % 2 === rest)).toEqual(range(20).map((n) => 2 * n + rest));
  expect(done.indexOf(10)).toBeGreaterThan(done.indexOf(39));
});

test("a lease is extended while its handler runs", async () => {
  const { http, topic, group } = world.fresh();
  await http.publish(jobs(1));
  const release = gate();
  consume(topic, { group: "g", lease: "2s" }, () => release.promise);
  await group.reaches({ inFlight: 1 });
  expect(await group.pull({ wait: "4s" })).toEqual([]);
  release.resolve();
  await group.reaches({ acked: 1, retries: 0 });
});

test("a member that is cut off is told by its signal, and its late ack and events count for nothing", async () => {
  const { http, client, topic, group } = world.fresh();
  await http.publish(jobs(1));
  const [started, ended, lost] = [gate(), gate(), gate()];
  const consumer = consume(topic, { group: "g", lease: "1s", types: "job" }, async (_event, { signal, publish }) => {
    publish("late");
    started.resolve();
    ended.resolve(await aborted(signal));
  });
  consumer.lifecycle.on("lost", lost.resolve);
  await started.promise;
  client.disconnect();
  expect((await ended.promise).code).toBe("lease_lost");
  await group.join({ lease: "1m" });
  const taken = await group.pull({ wait: "10s" });
  expect(taken).toMatchObject([{ attempt: 2 }]);
  client.reconnect();
  await consumer.close();
  expect(await group.info()).toMatchObject({ acked: 0, inFlight: 1 });
  expect((await http.readAll()).map(({ type }) => type)).toEqual(["job"]);
});

test("events that wait behind a stuck handler go back for other members", async () => {
  const { http, topic, group } = world.fresh();
  await http.publish(jobs(100));
  const [stuck, release] = [gate(), gate()];
  consume(topic, { group: "g" }, ({ data }) => data === 20 && (stuck.resolve() ?? release.promise));
  await stuck.promise;
  consume(world.connect().topic(http.name), { group: "g" }, () => {});
  await group.reaches({ acked: 99, inFlight: 1, retries: 0 });
  release.resolve();
});

test("close finishes what is running and gives back the rest", async () => {
  const { http, topic, group } = world.fresh();
  await http.publish(jobs(100));
  const [started, release] = [gate(), gate()];
  const consumer = consume(topic, { group: "g" }, ({ data }) => data === 20 && (started.resolve() ?? release.promise));
  await started.promise;
  const closed = consumer.close();
  release.resolve();
  await closed;
  expect(await group.info()).toMatchObject({ acked: 21, inFlight: 0, retries: 0, lag: 79 });
  expect((await group.pull({ max: 1 }))[0]).toMatchObject({ attempt: 1, event: { data: 21 } });
});

test.each(["auto", "http"])("a member that closes while idle takes nothing more (transport %s)", async (transport) => {
  const { http, group } = world.fresh();
  const topic = world.connect(transport === "http" ? { transport } : {}).topic(http.name);
  const stop = new AbortController();
  const consumer = consume(topic, { group: "g", signal: stop.signal }, () => {});
  await http.publish(jobs(1));
  await consumer.ready;
  await group.reaches({ acked: 1 });
  const closed = new Promise((resolve) => consumer.lifecycle.on("close", ({ data }) => resolve(data)));
  stop.abort();
  expect(await closed).toEqual({ error: undefined });
  await http.publish(jobs(1, undefined, 1));
  expect(await group.pull()).toMatchObject([{ attempt: 1 }]);
});

test.each(["auto", "http"])(
  "pulls that overlap on a backlog all wake, and all end with the member (%s)",
  async (transport) => {
    const { http, group } = world.fresh();
    await http.publish(jobs(3001));
    const seen = [];
    const topic = world.connect({ transport }).topic(http.name);
    const consumer = consume(topic, { group: "g" }, ({ data }) => void seen.push(data));
    await group.join();
    await group.reaches({ acked: 3001 });
    await http.publish(jobs(2000, undefined, 3001));
    await group.reaches({ acked: 5001, retries: 0 });
    await consumer.close();
    expect(seen.toSorted((a, b) => a - b)).toEqual(range(5001));
    await http.publish(jobs(1, undefined, 5001));
    expect(await group.pull()).toMatchObject([{ attempt: 1 }]);
  },
);

test("a key that is spelt with an escape keeps its order too", async () => {
  const { http, group } = world.fresh();
  await http.publish('[{"type":"job","partitionkey":"a","data":0},{"type":"job","partition\\u006bey":"a","data":1}]');
  await group.join();
  expect(await group.pull()).toMatchObject([{ event: { data: 0 } }]);
});

test("a rate limit holds across the members of a group, and across hibernation", async () => {
  const { http, group } = world.fresh();
  await http.publish(jobs(20));
  const options = { group: "g", concurrency: 4, rateLimit: { limit: 5, per: "10h" } };
  const members = range(2).map(() => consume(world.connect().topic(http.name), options, () => {}));
  await members[0].ready;
  await group.reaches({ acked: 5 });
  await Promise.all(members.map((member) => member.close()));
  await world.server.evict(http.name);
  const { deliveries, retryAfter } = await group.ok("POST", "/pull");
  expect([deliveries, Math.round(retryAfter / 3_600_000)]).toEqual([[], 2]);
  await group.join({ rateLimit: { limit: 5, per: "100ms" } });
  expect(dataOf(await group.pull())).toHaveLength(5);
  expect(await group.pull({ wait: "10s" })).not.toEqual([]);
});

test("pause, resume, seek and delete reach a running member", async () => {
  const { http, client, topic, group } = world.fresh();
  const admin = consumerGroup(topic, "g");
  const seen = [];
  await admin.configure({ record: true });
  await admin.pause();
  const consumer = consume(topic, { group: "g" }, (event) => seen.push(event.data));
  const offsets = await http.publish(jobs(3));
  expect(await group.pull({ wait: 200 })).toEqual([]);
  expect(await admin.info()).toMatchObject({ paused: true, lag: 3, inFlight: 0, settings: { record: true } });
  await admin.resume();
  await group.reaches({ acked: 3 });
  await admin.seek(offsets[0]);
  await group.reaches({ acked: 5 });
  await admin.seek(new Date(0));
  await group.reaches({ acked: 8 });
  expect(seen).toEqual([0, 1, 2, 1, 2, 0, 1, 2]);
  const told = new Promise((resolve) => client.lifecycle.on("error", ({ data }) => resolve(data.error.code)));
  const closed = new Promise((resolve) => consumer.lifecycle.on("close", ({ data }) => resolve(data.error.code)));
  await admin.delete();
  expect([await told, await closed]).toEqual(["not_found", "not_found"]);
  expect(await listGroups(topic)).toEqual([]);
});

test("a parked member lets the topic hibernate, and is woken by the next event", async () => {
  const { http, topic, group } = world.fresh();
  const seen = [];
  const WebSocket = class extends globalThis.WebSocket {
    constructor(...given) {
      super(...given);
      this.addEventListener("message", ({ data }) => data.includes('"parked":true') && seen.push("parked"));
    }
  };
  consume(world.connect({ WebSocket }).topic(topic.name), { group: "g" }, (event) => seen.push(event.data));
  await expect.poll(() => seen).toEqual(["parked"]);
  await world.server.evict(http.name);
  await http.publish(jobs(1));
  await group.reaches({ acked: 1 });
  expect(seen.slice(0, 2)).toEqual(["parked", 0]);
});

test("wrong options are refused at the call, or else close the consumer with the reason", async () => {
  const { client, topic } = world.fresh();
  const start =
    (options, handler = () => {}) =>
    () =>
      consume(topic, { group: "g", ...options }, handler);
  expect(start({ group: "" })).toThrow("group must be");
  expect(start({ concurrency: 0 })).toThrow("concurrency must be");
  expect(start({ retry: { attempts: 0 } })).toThrow("retry.attempts");
  expect(start({ timeout: "soon" })).toThrow("timeout must be");
  expect(start({ batch: { maxCount: 2 } })).toThrow("consumeBatches");
  expect(start({}, "handler")).toThrow("must be a function");
  expect(() => consumeBatches(topic, { group: "g" }, () => {})).toThrow("batch.maxCount");
  client.lifecycle.on("error", () => {});
  await expect(start({ from: "yesterday" })().ready).rejects.toThrow('from must be "start"');
});
