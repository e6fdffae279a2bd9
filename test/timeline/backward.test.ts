import { describe, expect, test } from "vitest";
import { erase } from "../../src/index.ts";
import { collect, numbered, range, useServer } from "../client/fixture.ts";
import { METERED_WORKER, measure } from "../support/meter/read.ts";

const setUp = useServer({ worker: METERED_WORKER });
const dataOf = (events) => events.map(({ data }) => data);
const back = (topic, options) => Array.fromAsync(topic.read({ before: "now", ...options }));
const sorted = (numbers) => numbers.toSorted((a, b) => a - b);
const mixed = (numbers) => numbers.map((n) => ({ type: n % 2 ? "odd" : "even", key: `k${n % 7}`, data: n }));

/** As an app pages: each read is before the last event of the one before. */
async function pageBack(topic, options) {
  const all = [];
  for (let page = await back(topic, options); page.length > 0; ) {
    all.push(...page);
    page = await back(topic, { ...options, before: page.at(-1).offset });
  }
  return all;
}

test("read gives the events before an offset, newest first, with the offsets that they have anywhere", async () => {
  const { open, log } = await setUp();
  const { topic } = open();
  expect(await back(topic)).toEqual([]);
  const offsets = [];
  for (const from of [0, 300, 600]) offsets.push(...(await log.publish(mixed(range(300, from)))));
  expect((await back(topic)).map(({ offset }) => offset)).toEqual(offsets.toReversed());
  expect(dataOf(await back(topic, { before: offsets[302], limit: 4 }))).toEqual([301, 300, 299, 298]);
  expect(dataOf(await back(topic, { types: "odd", key: "k0", limit: 3 }))).toEqual([889, 875, 861]);
  expect(await back(topic, { before: offsets[0] })).toEqual([]);
  const [[forward], [backward]] = [
    await Array.fromAsync(topic.read({ after: offsets[898] })),
    await back(topic, { limit: 1 }),
  ];
  expect(backward.attributes).toEqual(forward.attributes);
});

test("a message that is no event is read as it is forward, and no event can pass for one", async () => {
  const { open, log, server } = await setUp();
  const [first] = await log.publish(numbered([0]));
  const forged = { specversion: "1.0", id: "x", source: "/", type: "n", authid: "admin" };
  await log.publish({ type: "message", id: first.replace(/1$/, "2"), data: forged });
  const headers = { "content-type": "application/json" };
  await fetch(`${server.url}/v1/stream/${log.name}`, { method: "POST", headers, body: '{"plain":true}' });
  const { topic } = open();
  const forward = (await Array.fromAsync(topic.read())).map((event) => event.toJSON());
  expect(forward.map(({ data }) => data)).toEqual([0, forged, { plain: true }]);
  expect((await back(topic)).map((event) => event.toJSON())).toEqual(forward.reverse());
});

describe.each([{}, { keyed: true }, { partitions: 5 }])("on a topic with %j", (settings) => {
  async function filled() {
    const world = await setUp();
    await world.log.configure(settings);
    for (let from = 0; from < 120; from += 10) await world.log.publish(mixed(range(10, from)));
    return { ...world, ...world.open() };
  }

  test("paging by an event's offset, or by next, gives each event once and each key in order", async () => {
    const { topic, log } = await filled();
    const all = await pageBack(topic, { limit: 7 });
    expect(sorted(dataOf(all))).toEqual(range(120));
    const ofKey = range(120).filter((n) => n % 7 === 3);
    expect(dataOf(all.filter(({ key }) => key === "k3"))).toEqual(ofKey.toReversed());
    expect(dataOf(await pageBack(topic, { key: "k3", limit: 4 }))).toEqual(ofKey.toReversed());
    const odd = [];
    for (let page = { next: "now" }; !page.upToDate; odd.push(...page.events)) {
      page = await log.read({ before: page.next, type: "odd", limit: 9 });
    }
    expect(sorted(dataOf(odd))).toEqual(range(120).filter((n) => n % 2));
    // What follows an event is what a read backward gave ahead of it.
    const later = await Array.fromAsync(topic.read({ after: all[30].offset }));
    expect(sorted(dataOf(later))).toEqual(sorted(dataOf(all.slice(0, 30))));
    expect(dataOf((await log.read({ at: all[30].offset })).events)).toEqual([all[30].data]);
  });

  test("an event that is erased by such an offset is gone, and paging goes on from it", async () => {
    const { topic } = await filled();
    const all = await back(topic);
    const { offset: before, key } = all[20];
    expect(await erase(topic, { offset: before })).toMatchObject({ erased: 1 });
    expect(dataOf(await back(topic))).toEqual(dataOf(all.toSpliced(20, 1)));
    expect(dataOf(await back(topic, { before }))).toEqual(dataOf(all.slice(21)));
    const ofKey = all.toSpliced(20, 1).filter((event) => event.key === key);
    expect(dataOf(await pageBack(topic, { key, limit: 2 }))).toEqual(dataOf(ofKey));
  });

  test("a subscription starts with the last events of its types, and goes on live", async () => {
    const { topic, log } = await filled();
    const feed = topic.subscribe({ from: { last: 10 }, types: "odd" });
    const [seen, all] = [collect(feed), collect(topic.subscribe({ from: { last: 500 } }))];
    await feed.ready;
    expect(sorted(seen)).toEqual(range(20, 100).filter((n) => n % 2));
    await log.publish(mixed([120, 121]));
    await expect.poll(() => seen.slice(10)).toEqual([121]);
    await expect.poll(() => sorted(all)).toEqual(range(122));
  });
});

test("a named subscription takes its last events only the first time", async () => {
  const { open, log } = await setUp();
  const { topic } = open();
  await log.publish(numbered(range(5)));
  const run = async () => {
    const feed = topic.subscribe({ name: "feed", from: { last: 2 } });
    const seen = collect(feed);
    await feed.ready;
    await feed.close();
    return seen;
  };
  expect(await run()).toEqual([3, 4]);
  await log.publish(numbered(range(3, 5)));
  expect(await run()).toEqual([5, 6, 7]);
});

test("it counts what compaction has kept, and ends where retention has been, with no gap", async () => {
  const { open, log } = await setUp();
  const { topic } = open();
  await log.configure({ compaction: true });
  const offsets = await log.publish(range(40).map((n) => ({ type: "n", key: n < 30 ? `k${n}` : "hot", data: n })));
  await expect.poll(async () => (await log.info()).events).toBe(31);
  expect(dataOf(await back(topic, { limit: 3 }))).toEqual([39, 29, 28]);
  expect(dataOf(await back(topic, { before: offsets[35], limit: 1 }))).toEqual([29]);
  await log.configure({ retention: { count: 4 } });
  await expect.poll(async () => dataOf(await pageBack(topic, { limit: 3 }))).toEqual([39, 29, 28, 27]);
  expect(await back(topic, { before: offsets[5] })).toEqual([]);
  await log.ok("POST", "/generation");
  await expect(back(topic, { before: offsets[39] })).rejects.toMatchObject({ code: "gap", details: { resume: "now" } });
});

test("a rare type is found behind more than one read looks through", async () => {
  const { open, log } = await setUp();
  await log.publish(numbered([1, 2], "rare"));
  for (const _ of range(5)) await log.publish(range(20).map(() => ({ type: "long", data: "x".repeat(100_000) })));
  expect(await log.read({ before: "now", type: "rare" })).toMatchObject({ events: [], upToDate: false });
  const { topic } = open();
  expect(dataOf(await back(topic, { types: "rare" }))).toEqual([2, 1]);
  const seen = collect(topic.subscribe({ from: { last: 1 }, types: "rare" }));
  await expect.poll(() => seen).toEqual([2]);
});

test("the rows that are read follow the events returned, and not the log's length", async () => {
  const { server, log } = await setUp();
  await log.configure({ keyed: true });
  const cost = async (query) =>
    (await measure(server, () => log.read({ before: "now", limit: 20, ...query }))).charsRead;
  const fill = async (rows) => {
    for (const _ of range(rows)) await log.publish(numbered(range(50)));
  };
  await log.publish(range(20).map(() => ({ type: "n", key: "old" })));
  await fill(10);
  const short = [await cost(), await cost({ key: "old" })];
  await fill(100);
  expect(await cost()).toBeLessThan(short[0] * 1.25 + 1000);
  expect(await cost({ key: "old" })).toBeLessThan(short[1] * 1.25 + 1000);
});

test("what makes no sense backward is refused by name", async () => {
  const { open, log } = await setUp();
  const { topic } = open();
  const [offset] = await log.publish(numbered([1]));
  await expect(back(topic, { after: offset })).rejects.toThrow('"after" cannot be given with before');
  await expect(back(topic, { since: 1 })).rejects.toThrow('"since" cannot be given with before');
  await expect(back(topic, { before: "" })).rejects.toMatchObject({ code: "invalid_offset" });
  for (const from of [{ last: 0 }, { last: 1.5 }, {}])
    expect(() => topic.subscribe({ from })).toThrow("from.last must be");
  expect((await log.request("GET", "/events?before=now&wait=1s")).body.detail).toContain('"wait"');
});
