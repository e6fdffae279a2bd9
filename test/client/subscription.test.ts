import { setTimeout as pause } from "node:timers/promises";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { project, timeout } from "../../src/index.ts";
import { collect, numbered, range, useServer } from "./fixture.ts";

const setUp = useServer();
const retry = { attempts: 2, delay: 1 };

describe.each(["auto", "http"])("over the transport %s", (transport) => {
  test("history and live events come in order with no seam, while a writer and the link are busy", async () => {
    const { open, log, proxy } = await setUp();
    await log.publish(numbered(range(100)));
    const seen = collect(open({ transport }).topic.subscribe({ from: "start" }));
    for (const round of range(30)) {
      await log.publish(numbered(range(10, 100 + 10 * round)));
      if (round % 7 === 3) proxy.cut();
    }
    await expect.poll(() => seen).toEqual(range(400));
  });

  test("a subscription sees a publish of the same tick, and nothing older", async () => {
    const { open, log } = await setUp();
    await log.publish(numbered([0]));
    // The question of where "now" is gets there late, so that a publish that did not wait would be ahead of it.
    const late = (url, init) => pause(url.includes("after=now") ? 300 : 0).then(() => fetch(url, init));
    const { topic } = open({ transport, fetch: late });
    const seen = [{}, { name: "named" }].map((options) => collect(topic.subscribe(options)));
    await topic.publish("n", 1);
    await expect.poll(() => seen).toEqual([[1], [1]]);
  });

  test("a topic that is made anew is a gap: it carries on, or stops if told to", async () => {
    const { open, log } = await setUp();
    await log.publish(numbered([0, 1]));
    const { client, topic } = open({ transport });
    const [easy, strict] = ["easy", "strict"].map((name) => topic.subscribe({ name, from: "start" }));
    const [seen, stopped, gaps] = [collect(easy), collect(strict), collect(easy.lifecycle, "gap")];
    strict.lifecycle.on("gap", (event) => event.preventDefault());
    await Promise.all([easy.ready, strict.ready]);
    const before = strict.offset;
    await log.ok("DELETE");
    const [offset] = await log.publish(numbered([2]));
    await expect.poll(() => [seen, strict.closed]).toEqual([[0, 1, 2], true]);
    expect([stopped, gaps]).toMatchObject([[0, 1], [{ reason: "generation", from: before }]]);
    await expect.poll(() => client.offsets.list()).toMatchObject([{ offset }, { offset: before }]);
  });
});

test("a gap that nobody listens for goes to the console", async () => {
  const { open, log } = await setUp();
  const warn = vi.spyOn(console, "warn").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  const [gone] = await log.publish(numbered([0]));
  await log.ok("DELETE");
  await log.publish(numbered([1]));
  const { client, topic } = open();
  await topic.subscribe({ from: gone }).ready;
  client.lifecycle.on("gap", () => {});
  await topic.subscribe({ from: gone }).ready;
  expect(warn.mock.calls).toMatchObject([[{ code: "gap" }]]);
});

test("from takes an offset or a time, and types narrow both history and live events", async () => {
  const { open, log } = await setUp();
  const [offset] = await log.publish([...numbered([0, 1], "a.x"), ...numbered([2], "b")]);
  const time = new Date(Date.now() + 50);
  await expect.poll(() => Date.now()).toBeGreaterThan(+time + 50);
  await log.publish(numbered([3], "a.y"));
  const { topic } = open();
  const all = [{ from: offset }, { from: time }, { from: "start", types: "a.*" }].map((how) => topic.subscribe(how));
  const seen = all.map((subscription) => collect(subscription));
  await Promise.all(all.map(({ ready }) => ready));
  await log.publish([...numbered([4], "b"), ...numbered([5], "a.x")]);
  await expect
    .poll(() => seen)
    .toEqual([
      [1, 2, 3, 4, 5],
      [3, 4, 5],
      [0, 1, 3, 5],
    ]);
});

test("retention that has passed a stored offset is a gap, and so is an offset past the end", async () => {
  const { open, log } = await setUp();
  await log.configure({ retention: { count: 2 } });
  const offsets = [];
  for (const n of range(6)) offsets.push(...(await log.publish(numbered([n]))));
  await expect.poll(async () => (await log.info()).events).toBe(2);
  const { client, topic } = open();
  const gaps = collect(client.lifecycle, "gap");
  const behind = topic.subscribe({ from: offsets[0] });
  const seen = collect(behind);
  await behind.ready;
  await topic.subscribe({ from: `${offsets[0].slice(0, -2)}99` }).ready;
  expect([seen, gaps]).toMatchObject([
    [4, 5],
    [{ reason: "trimmed", resume: offsets[3] }, { reason: "ahead" }],
  ]);
  await expect(topic.read({ after: offsets[0] }).next()).rejects.toMatchObject({ code: "gap" });
});

test("a named offset moves only when listeners have finished, and the next client carries on from it", async () => {
  const { open, log } = await setUp();
  const offsets = await log.publish(numbered(range(4)));
  const first = open();
  first.topic.subscribe({ name: "mailer", from: "start" }).on("n", ({ data }) => data === 2 && new Promise(() => {}));
  await expect
    .poll(() => first.client.offsets.list())
    .toEqual([{ topic: log.name, name: "mailer", offset: offsets[1] }]);
  await first.client.close();
  const seen = collect(open().topic.subscribe({ name: "mailer", from: "now" }));
  await expect.poll(() => seen).toEqual([2, 3]);
});

test("offsets can be reset and deleted, and a running subscription does not undo that", async () => {
  const { open, log } = await setUp();
  const offsets = await log.publish(numbered(range(3)));
  const { client, topic } = open();
  async function run() {
    const subscription = topic.subscribe({ name: "s" });
    const seen = collect(subscription);
    await subscription.ready;
    await subscription.close();
    return seen;
  }
  const running = topic.subscribe({ name: "s" });
  await running.ready;
  await client.offsets.reset(log.name, "s", offsets[1]);
  const { offset } = await topic.publish("n", 3);
  await expect.poll(() => running.offset).toBe(offset);
  await running.close();
  expect(await run()).toEqual([2, 3]);
  await client.offsets.reset(log.name, "s");
  expect(await run()).toEqual(range(4));
  await client.offsets.delete(log.name, "s");
  expect([await client.offsets.list(), await run()]).toEqual([[], []]);
});

test("only the listener that failed is retried; then the event is parked, and the rest follow", async () => {
  const { open, log } = await setUp();
  const offsets = await log.publish(numbered(range(4)));
  const { topic, errors } = open();
  const subscription = topic.subscribe({ name: "s", from: "start", retry });
  const tried = [];
  subscription.on("n", async ({ data }) => {
    tried.push(data);
    if (data % 2) throw new Error("odd");
  });
  const seen = collect(subscription);
  await subscription.ready;
  expect([tried, seen]).toEqual([[0, 1, 1, 2, 3, 3], range(4)]);
  expect(errors).toMatchObject([1, 3].map((n) => ({ error: { code: "handler_failed" }, offset: offsets[n] })));
  await expect(subscription.deadLetters.retry()).rejects.toThrow(/odd/);
  await subscription.close();

  const mended = open().topic.subscribe({ name: "s" });
  const again = collect(mended);
  const [one, three] = await mended.deadLetters.list();
  expect([one.event.data, one.error.message, three.offset]).toEqual([1, expect.stringMatching(/odd/), offsets[3]]);
  expect([await mended.deadLetters.discard(one.id), await mended.deadLetters.retry()]).toEqual([1, 1]);
  expect([again, await mended.deadLetters.list()]).toEqual([[3], []]);
});

test("two retries at once, as from a double click, hand a dead letter over once", async () => {
  const { topic } = (await setUp()).open();
  const subscription = topic.subscribe({ retry });
  const mend = subscription.on("n", () => Promise.reject(new Error("down")));
  subscription.lifecycle.on("error", () => {});
  await topic.publish("n", 1);
  await expect.poll(() => subscription.deadLetters.list()).toHaveLength(1);
  mend();
  const seen = collect(subscription);
  subscription.on("n", () => pause(1));
  const counts = await Promise.all([subscription.deadLetters.retry(), subscription.deadLetters.retry()]);
  expect([counts, seen]).toEqual([[1, 0], [1]]);
});

test("at 1,000 dead letters it stops, at the event that there is no room for", async () => {
  const { open, log } = await setUp();
  const offsets = await log.publish(numbered(range(1002)));
  const subscription = open().topic.subscribe({ name: "s", from: "start", retry: { attempts: 1 } });
  subscription.on("n", () => Promise.reject(new Error("no")));
  await expect(subscription.ready).rejects.toMatchObject({ code: "buffer_full" });
  expect([subscription.offset, (await subscription.deadLetters.list()).length]).toEqual([offsets[999], 1000]);
});

test("middleware can time out a listener that hangs", async () => {
  const { open, log } = await setUp();
  await log.publish(numbered(range(2)));
  const { topic, errors } = open();
  const subscription = topic.subscribe({ from: "start", retry, middleware: [timeout(20)] });
  const seen = collect(subscription);
  subscription.on("n", ({ data }) => data === 0 && new Promise(() => {}));
  await subscription.ready;
  expect([seen, errors]).toMatchObject([[0, 0, 1], [{ error: { cause: { code: "timeout" } } }]]);
});

test("preventDefault() on the error stops it at that event, which comes again next time", async () => {
  const { open, log } = await setUp();
  await log.publish(numbered(range(3)));
  const { topic } = open();
  const subscription = topic.subscribe({ name: "s", from: "start", retry });
  subscription.on("n", ({ data }) => data === 1 && Promise.reject(new Error("no")));
  subscription.lifecycle.on("error", (event) => event.preventDefault());
  await expect(subscription.ready).rejects.toMatchObject({ code: "handler_failed" });
  expect(await subscription.deadLetters.list()).toEqual([]);
  const seen = collect(topic.subscribe({ name: "s" }));
  await expect.poll(() => seen).toEqual([1, 2]);
});

test("a listener that closes the subscription gets no more, and its event is not repeated", async () => {
  const { open, log } = await setUp();
  await log.publish(numbered(range(4)));
  const { topic } = open();
  const subscription = topic.subscribe({ name: "s", from: "start" });
  const seen = collect(subscription);
  await new Promise((done) => subscription.on("n", ({ data }) => void (data === 1 && done(subscription.close()))));
  const rest = collect(topic.subscribe({ name: "s" }));
  await expect
    .poll(() => [seen, rest])
    .toEqual([
      [0, 1],
      [2, 3],
    ]);
});

test("listeners that remove themselves run once, and one that an earlier one removes does not run", async () => {
  const { open, log } = await setUp();
  await log.publish(numbered(range(2)));
  const subscription = open().topic.subscribe({ from: "start" });
  const calls = [];
  const offs = range(4).map((n) =>
    subscription.on("n", async () => {
      calls.push(n);
      offs[n]();
      offs[3]();
    }),
  );
  await subscription.ready;
  expect(calls).toEqual([0, 1, 2]);
});

test("a slow listener that is flooded falls back to reads, and misses nothing", async () => {
  const { open, proxy } = await setUp();
  const { topic } = open();
  const slow = topic.subscribe();
  const quick = topic.subscribe();
  const hold = Promise.withResolvers();
  const seen = [];
  slow.on("n", ({ data }) => seen.push(data.n) && hold.promise);
  const heard = collect(quick);
  await Promise.all([slow.ready, quick.ready]);
  for (const n of range(12)) await topic.publish("n", { n, padding: "x".repeat(400_000) });
  await expect.poll(() => heard.length).toBe(12);
  const reads = proxy.requests.length;
  hold.resolve();
  await expect.poll(() => seen).toEqual(range(12));
  expect(proxy.requests.length).toBeGreaterThan(reads);
});

test("a message that is not an event has the type message, and cannot fake a lifecycle event", async () => {
  const { open, log } = await setUp();
  await log.publish(numbered([0], "gap"));
  const headers = { "content-type": "application/json" };
  await fetch(log.url.replace("topics", "stream"), { method: "POST", headers, body: '[{"a":1},null]' });
  const subscription = open().topic.subscribe({ from: "start" });
  const seen = [collect(subscription, "message"), collect(subscription, "gap"), collect(subscription.lifecycle, "gap")];
  await subscription.ready;
  expect(seen).toEqual([[{ a: 1 }, null], [0], []]);
});

test.each([
  ["an object with no prototype", Object.create(null)],
  ["null", null],
  ["a symbol", Symbol("thrown")],
])("%s that is thrown parks the event, or stops a projection with a coded error", async (_, thrown) => {
  const { open, log } = await setUp();
  await log.publish(numbered([0, 1]));
  const { topic } = open();
  const fail = ({ data }) => {
    if (data === 0) throw thrown;
  };
  const subscription = topic.subscribe({ name: "s", from: "start", retry });
  const seen = collect(subscription.on("n", fail) && subscription);
  await subscription.ready;
  expect([seen, await subscription.deadLetters.list()]).toMatchObject([
    [0, 1],
    [{ error: { code: "handler_failed" } }],
  ]);
  const { ready } = project(topic, { name: "p", initial: 0, reduce: (_, event) => fail(event) });
  await expect(ready).rejects.toMatchObject({ code: "handler_failed" });
});
