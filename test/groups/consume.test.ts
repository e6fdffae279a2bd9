import { expect, test } from "vitest";
import { consume, consumeBatches, consumerGroup, listGroups, retry } from "../../src/index.ts";
import { dataOf, httpGroup, jobs, range, useServer } from "./setup.ts";

const world = useServer();
const quick = { delay: 10, backoff: "fixed" };
const gate = () => Promise.withResolvers();
const aborted = (signal) => new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)));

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

test("a throw backs off by policy, and the last attempt makes a dead letter", async () => {
  const { http, topic, group } = world.fresh();
  const tries = [];
  const failures = [];
  const options = { group: "g", member: "m1", retry: { attempts: 3, backoff: "exponential", delay: 100 } };
  const consumer = consume(topic, options, (_event, { attempt }) => {
    tries.push({ attempt, at: Date.now() });
    throw new Error(`boom ${attempt}`);
  });
  consumer.lifecycle.on("failure", ({ data }) => failures.push(data.error.message));
  const [offset] = await http.publish(jobs(1));
  await group.reaches({ deadLetters: 1, lag: 0, retries: 2, acked: 0 });
  expect(tries.map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
  expect(tries[1].at - tries[0].at).toBeGreaterThanOrEqual(100);
  expect(tries[2].at - tries[1].at).toBeGreaterThanOrEqual(200);
  expect(failures).toEqual(["boom 1", "boom 2", "boom 3"]);
  const [letter] = (await consumerGroup(topic, "g").deadLetters()).deadLetters;
  expect(letter).toMatchObject({ offset, reason: "exhausted", error: "boom 3", attempts: 3, member: "m1" });
  expect(Date.parse(letter.lastFailure) - Date.parse(letter.firstFailure)).toBeGreaterThanOrEqual(300);
});

test("a handler can ask for a retry now, a retry later, or rejection", async () => {
  const { http, topic, group } = world.fresh();
  await http.publish(jobs(3));
  consume(topic, { group: "g", retry: { delay: "1h" } }, ({ data }, { attempt, retry, reject }) => {
    if (data === 0 && attempt === 1) retry();
    if (data === 1) retry("30m");
    if (data === 2) reject("no such customer");
  });
  await group.reaches({ acked: 1, retrying: 1, deadLetters: 1, lag: 1, inFlight: 0 });
  expect((await group.deadLetters()).deadLetters).toMatchObject([
    { reason: "rejected", error: "no such customer", attempts: 1 },
  ]);
  const { retryAfter } = await group.ok("POST", "/pull");
  expect(retryAfter / 60_000).toBeCloseTo(29.5, 0);
});

test("the signal aborts at the timeout, and a type's registered handling reaches a running consumer", async () => {
  const { http, topic, group } = world.fresh();
  const reasons = [];
  const consumer = consume(
    topic,
    { group: "g", timeout: 50, retry: { ...quick, attempts: 1 } },
    async (_event, { signal }) => {
      reasons.push((await aborted(signal)).message);
    },
  );
  await consumer.ready;
  await http.publish(jobs(1));
  await group.reaches({ deadLetters: 1 });
  await http.ok("PUT", "/schemas/job", { handling: { timeout: 70, retry: { attempts: 2 }, monitor: true } });
  await http.publish(jobs(1));
  await group.reaches({ deadLetters: 2, acked: 0 });
  expect(reasons).toEqual([50, 70, 70].map((ms) => `The handler took over ${ms} ms`));
  expect((await group.ok("GET", "/deliveries")).deliveries.map(({ status }) => status)).toEqual([
    "exhausted",
    "failed",
  ]);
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

test("batches fill up to their size or wait, and one event can fail alone", async () => {
  const { http, topic, group } = world.fresh();
  await http.publish(jobs(25));
  const batches = [];
  const options = { group: "g", batch: { size: 10, wait: 300 }, retry: { attempts: 1 } };
  consumeBatches(topic, options, (events, { of }) => {
    batches.push({ size: events.length, at: Date.now() });
    for (const event of events) if (event.data === 3) of(event).fail(new Error("bad row"));
    if (events.length < 10) throw new Error("short");
  });
  const started = Date.now();
  await group.reaches({ acked: 19, deadLetters: 6 });
  expect(batches.map(({ size }) => size)).toEqual([10, 10, 5]);
  expect(batches[2].at - started).toBeGreaterThanOrEqual(300);
  expect(await consumerGroup(topic, "g").errors()).toEqual([
    { error: "short", count: 5 },
    { error: "bad row", count: 1 },
  ]);
});

test("in a batch with a run of one key, those after a failure are delivered again after it", async () => {
  const { http, topic, group } = world.fresh();
  await http.publish(jobs(4, () => "k"));
  const batches = [];
  consumeBatches(topic, { group: "g", batch: { size: 4 }, perKey: 4 }, (events, { of }) => {
    if (batches.push(events.map(({ data }) => data)) === 1) of(events[1]).retry();
  });
  await group.reaches({ acked: 4, retries: 1 });
  expect(batches).toEqual([range(4), [1, 2, 3]]);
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

test("events published by a handler commit with its ack, and name their cause", async () => {
  const { http, topic, group } = world.fresh();
  const other = world.fresh();
  await http.publish({ type: "job", id: "cause", correlationid: "order-7" });
  consume(topic, { group: "g", types: "job", retry: quick }, async (_event, { attempt, publish, caused }) => {
    publish("done", { attempt });
    await other.topic.publish("receipt", { attempt }, caused({ idFromCause: "receipt" }));
    if (attempt === 1) throw new Error("after publishing");
  });
  await expect.poll(async () => (await http.readAll()).length).toBe(2);
  await group.reaches({ acked: 1, lag: 0 });
  const cause = { causationid: "cause", correlationid: "order-7" };
  expect((await http.readAll()).slice(1)).toMatchObject([{ type: "done", data: { attempt: 2 }, ...cause }]);
  expect(await other.http.readAll()).toMatchObject([{ type: "receipt", data: { attempt: 1 }, ...cause }]);
});

test("an ack whose events are refused is a failure, and none of them is stored", async () => {
  const { http, topic, group } = world.fresh();
  await http.ok("PUT", "/schemas/done", { schema: { type: "number" } });
  await http.publish(jobs(3));
  consume(topic, { group: "g", types: "job", concurrency: 3, retry: { attempts: 1 } }, ({ data }, { publish }) => {
    publish("done", data);
    if (data === 1) publish("done", "not a number");
    if (data === 2) for (const n of range(1000)) publish("done", n);
  });
  await expect.poll(async () => (await http.readAll()).length).toBe(4);
  await group.reaches({ acked: 1, deadLetters: 2, lag: 0 });
  expect((await http.readAll({ type: "done" })).map(({ data }) => data)).toEqual([0]);
  const errors = (await group.deadLetters()).deadLetters.map(({ error }) => error);
  expect(errors).toEqual([
    expect.stringContaining("schema_violation"),
    expect.stringContaining("may publish 1000 events"),
  ]);
});

test("handlers get events through the schema and the middleware, with their trace on each attempt", async () => {
  const { http, client, group } = world.fresh();
  const trace = { traceparent: `00-${"a".repeat(32)}-${"b".repeat(16)}-01`, baggage: "tenant=1" };
  await http.publish([{ type: "job", data: 1, ...trace }]);
  const schema = { outgoing: (draft) => draft, incoming: async (event) => ({ ...event, data: event.data + 100 }) };
  const calls = [];
  const options = { group: "g", types: "job", retry: quick, middleware: [retry({ attempts: 2, delay: 1 })] };
  consume(client.topic(http.name, { schema }), options, ({ data, attributes }, { attempt, publish }) => {
    publish("done", calls.length);
    if (calls.push({ data, attempt, ...attributes }) < 4) throw new Error("again");
  });
  await expect.poll(() => calls.length).toBe(4);
  await group.reaches({ acked: 1 });
  expect(calls).toMatchObject([1, 1, 2, 2].map((attempt) => ({ data: 101, attempt, ...trace })));
  expect((await http.readAll({ type: "done" })).map(({ data }) => data)).toEqual([3]);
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
  expect(start({ batch: { size: 2 } })).toThrow("consumeBatches");
  expect(start({}, "handler")).toThrow("must be a function");
  expect(() => consumeBatches(topic, { group: "g" }, () => {})).toThrow("batch.size");
  client.lifecycle.on("error", () => {});
  await expect(start({ from: "yesterday" })().ready).rejects.toThrow('from must be "start"');
});
