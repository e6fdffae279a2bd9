import { expect, test } from "vitest";
import { consume, consumeBatches, consumerGroup, retry } from "../../src/index.ts";
import { aborted, jobs, quick, range, useServer } from "./setup.ts";

const world = useServer();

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
  await http.ok("PUT", "/schemas/job", { handling: { timeout: 70, retry: { attempts: 2 }, record: true } });
  await http.publish(jobs(1));
  await group.reaches({ deadLetters: 2, acked: 0 });
  expect(reasons).toEqual([50, 70, 70].map((ms) => `The handler took over ${ms} ms`));
  expect((await group.ok("GET", "/deliveries")).deliveries.map(({ status }) => status)).toEqual([
    "exhausted",
    "failed",
  ]);
});

test("batches fill up to their size or wait, and one event can fail alone", async () => {
  const { http, topic, group } = world.fresh();
  await http.publish(jobs(25));
  const batches = [];
  const options = { group: "g", batch: { maxCount: 10, maxWait: 300 }, retry: { attempts: 1 } };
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
  consumeBatches(topic, { group: "g", batch: { maxCount: 4 }, perKey: 4 }, (events, { of }) => {
    if (batches.push(events.map(({ data }) => data)) === 1) of(events[1]).retry();
  });
  await group.reaches({ acked: 4, retries: 1 });
  expect(batches).toEqual([range(4), [1, 2, 3]]);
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
