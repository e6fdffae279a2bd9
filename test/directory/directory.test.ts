import { afterAll, expect, test } from "vitest";
import { startServer } from "../../src/testing/index.ts";
import { PROMPT_REPORTS, REPORT_MS, SAVE_MS } from "../../worker/scale/directory/limits.ts";
import { rateOf, withEvents } from "../../worker/scale/directory/rate.ts";
import { httpTopic } from "../support/http.ts";
import { startProbed, viewsOf } from "./views.ts";

const server = await startProbed();
const views = viewsOf(server);
afterAll(() => server.close());

const events = (count) => Array.from({ length: count }, (_, data) => ({ type: "n", data }));

test("a topic is listed with its size and rate, until it is deleted", async () => {
  const topic = httpTopic(server, "shop/orders");
  await topic.publish(events(120));
  const { bytes, createdAt } = await topic.info();
  await expect.poll(() => views.entry(topic.name)).toMatchObject({ events: 120, bytes, rate: 2, createdAt });

  await topic.configure({ retention: { count: 20 } });
  await expect.poll(() => views.entry(topic.name)).toMatchObject({ events: 20 });

  await topic.ok("DELETE");
  await expect.poll(() => views.entry(topic.name)).toBeUndefined();
});

test("a topic that is deleted and made again at once stays listed", async () => {
  const topic = httpTopic(server);
  await topic.publish(events(5));
  await topic.ok("DELETE");
  await topic.publish(events(2));
  await expect.poll(() => views.entry(topic.name)).toMatchObject({ events: 2 });
});

test("a partitioned topic is listed once, with its partitions added up", async () => {
  const topic = httpTopic(server, "split");
  await topic.configure({ partitions: 3 });
  await topic.ok("PUT", "/groups/g", {});
  await topic.publish(events(30).map((event) => ({ ...event, partitionkey: `${event.data}` })));
  const listed = async (query) => (await views.list({ prefix: "split", ...query })).topics;
  await expect.poll(listed).toMatchObject([{ name: "split", events: 30, rate: 0.5, groups: 1, lag: 30 }]);
  await topic.publish(events(1));
  expect(await listed({ refresh: true })).toMatchObject([{ events: 31 }]);
  expect(await views.metrics({ prefix: "split" })).toHaveProperty(['group_lag_events{topic="split",group="g"}'], 31);
  await topic.ok("DELETE");
  await expect.poll(listed).toEqual([]);
});

test("pages follow each other by name, within a prefix that is taken literally", async () => {
  const names = ["p%/a", "p%/b", "p%/c", "p%/😀"];
  for (const name of [...names, "p", "px/a"]) await httpTopic(server, name).configure({});
  await httpTopic(server, "p%/only-read").read();
  await expect.poll(async () => (await views.list({ prefix: "p" })).topics.length).toBe(6);
  const first = await views.list({ prefix: "p%", limit: 2 });
  const second = await views.list({ prefix: "p%", limit: 2, after: first.next });
  expect([...first.topics, ...second.topics].map(({ name }) => name)).toEqual(names);
  expect(second.next).toBeUndefined();
  for (const query of ["limit=0", "limit=x", "refresh=yes"]) {
    expect((await fetch(`${server.url}/v1/topics?${query}`)).status).toBe(400);
  }
});

test("appends write one row each in the topic, and none in the directory", async () => {
  const topic = httpTopic(server);
  await topic.publish(events(1));
  await expect.poll(() => views.entry(topic.name)).toBeDefined();
  await views.metrics();
  const [before, started] = [await views.probes(), Date.now()];
  for (let i = 0; i < 100; i++) await topic.publish(events(1));
  await expect.poll(() => views.entry(topic.name)).toMatchObject({ events: 101 });
  const [after, elapsed] = [await views.probes(), Date.now() - started];
  expect(after.written[topic.name] - before.written[topic.name]).toBe(100);
  expect(after.written["*directory"] - before.written["*directory"]).toBeLessThanOrEqual(Math.floor(elapsed / SAVE_MS));
  expect(after.reports - before.reports).toBeLessThanOrEqual(PROMPT_REPORTS + elapsed / REPORT_MS);
});

test("a quiet topic can hibernate, and neither the list nor the metrics wake it", async () => {
  const topic = httpTopic(server);
  await topic.publish(events(3));
  await expect.poll(() => views.entry(topic.name)).toBeDefined();
  // Eviction waits for the object's timers.
  await server.evict(topic.name);
  expect(await views.entry(topic.name)).toMatchObject({ events: 3 });
  expect(await views.metrics({ prefix: "" })).toHaveProperty([`topic_stored_events{topic="${topic.name}"}`], 3);
  expect((await views.probes()).wakes[topic.name]).toBe(1);
});

test("appends go on while the directory fails, and a refresh mends what it missed", async () => {
  const [kept, gone] = [httpTopic(server, "missed/kept"), httpTopic(server, "missed/gone")];
  for (const topic of [kept, gone]) await topic.publish(events(1));
  await expect.poll(async () => (await views.list({ prefix: "missed/" })).topics.length).toBe(2);
  const counted = (await views.metrics()).events_total;

  const { reports } = await views.probes({ failing: "reports" });
  await kept.publish(events(7));
  await gone.ok("DELETE");
  await expect.poll(async () => (await views.probes()).reports).toBeGreaterThanOrEqual(reports + 2);
  await views.probes({ failing: "" });
  expect((await views.list({ prefix: "missed/" })).topics).toMatchObject([{ events: 1 }, { events: 1 }]);

  expect((await views.list({ prefix: "missed/", refresh: true })).topics).toMatchObject([
    { name: kept.name, events: 8 },
  ]);
  expect((await views.metrics()).events_total).toBe(counted + 7);
});

test("more topics than are held in memory keep their figures and totals through a crash", async () => {
  const report = (n, round) => ({
    id: `${n}.${round}`,
    topic: `many/${`${n}`.padStart(4, "0")}/${"x".repeat(200)}`,
    part: "",
    counts: { acks: 1 },
    figures: { contentType: "a/b", createdAt: 0, groups: [], gauges: { topics: 1, events: round, lag: round } },
  });
  const round = (number) => Array.from({ length: 1500 }, (_, n) => report(n, number));
  await views.report(round(1));
  await views.metrics();
  await views.report(round(2));
  // A report that is sent again counts once.
  await views.report(round(2).slice(0, 10));
  const before = await views.metrics();
  expect(before).toMatchObject({ lag_events: 3000, acks_total: 3000 });

  await server.restart();
  expect(await views.metrics()).toEqual(before);
  const first = await views.list({ prefix: "many/", limit: 5000 });
  const second = await views.list({ prefix: "many/", limit: 5000, after: first.next });
  expect([first.topics.length, second.topics.length]).toEqual([1000, 500]);
  expect([...first.topics, ...second.topics].every(({ events }) => events === 2)).toBe(true);
  const labelled = await views.metrics({ prefix: "many/" });
  expect(Object.keys(labelled).filter((series) => series.startsWith("topic_stored_events"))).toHaveLength(200);
  expect(labelled.topics_truncated).toBe(1);
});

test("the rate covers the last minute, and falls to zero by itself", () => {
  let recent = [];
  for (let now = 0; now <= 300_000; now += 2000) recent = withEvents(recent, 20, now);
  expect(recent.length).toBeLessThanOrEqual(13);
  expect(Math.abs(rateOf(recent, 300_000) - 10)).toBeLessThanOrEqual(1);
  expect(rateOf(recent, 360_000)).toBe(0);
});

test("without the binding topics work, and the list says what to bind", async () => {
  const durableObjects = { TIDELOG_TOPICS: { className: "TidelogTopic", useSQLite: true } };
  await using bare = await startServer({ miniflare: { durableObjects } });
  expect(await httpTopic(bare).publish(events(1))).toHaveLength(1);
  const problem = await (await fetch(`${bare.url}/v1/topics`)).json();
  expect(problem).toMatchObject({ code: "not_enabled", detail: expect.stringContaining("TIDELOG_DIRECTORY") });
});
