import { expect, test } from "vitest";
import { signals } from "../../src/index.ts";
import { hash, partitionOf } from "../../src/protocol/hash.ts";
import { collect, range } from "../client/fixture.ts";
import { useTopics } from "./fixture.ts";

const fresh = useTopics();
const keyed = (numbers, type = "n") => numbers.map((data) => ({ type, data, partitionkey: `k${data % 20}` }));
const sorted = (events) => events.map((event) => event.data ?? event).sort((a, b) => a - b);
const partitionIn = (offset) => offset.split(".").findIndex(Boolean);

test("the hash is FNV-1a, puts keys where the manual says, and spreads them evenly", () => {
  expect(["", "a", "foobar"].map(hash)).toEqual([0x811c9dc5, 0xe40c292c, 0xbf9cf968]);
  expect(["a", "order-17", "é"].map((key) => partitionOf(key, 8))).toEqual([3, 5, 7]);
  for (const partitions of [3, 8, 32]) {
    const sizes = Object.values(Object.groupBy(range(32_000), (n) => partitionOf(`user-${n}`, partitions)));
    expect(sizes).toHaveLength(partitions);
    for (const { length } of sizes) expect(Math.abs((length * partitions) / 32_000 - 1)).toBeLessThan(0.15);
  }
});

test("a batch goes to its keys' partitions, and any event's offset resumes the whole topic", async () => {
  const { log, server, name } = await fresh("plain", { partitions: 8 });
  const events = keyed(range(100));
  const offsets = await log.publish(events);
  expect(offsets.map(partitionIn)).toEqual(events.map(({ partitionkey }) => partitionOf(partitionkey, 8)));
  expect(await server.sql(name, "SELECT * FROM log")).toEqual([]);

  const all = await log.readAll();
  expect(sorted(all)).toEqual(range(100));
  expect(new Set(all.map(({ id, source }) => `${source} ${id}`)).size).toBe(100);
  expect(all[0].source).toBe(`/${name}`);
  for (const at of [0, 37, 99])
    expect(sorted(await log.readAll({ after: all[at].offset }))).toEqual(sorted(all.slice(at + 1)));
  expect(await log.info()).toMatchObject({ events: 100, tail: all[99].offset, settings: { partitions: 8 } });
});

test("reads keep to their limit and filters, however unevenly the events lie", async () => {
  const { log, user } = await fresh("partitioned");
  await log.publish([...keyed(range(40)), ...range(40, 40).map((data) => ({ type: "hot", data, partitionkey: "k1" }))]);
  for (const limit of [1, 7]) {
    expect((await log.read({ limit })).events).toHaveLength(limit);
    expect(sorted(await log.readAll({ limit }))).toEqual(range(80));
  }
  expect((await log.read({ type: "hot", limit: 30 })).events.map(({ data }) => data)).toEqual(range(30, 40));
  expect((await log.readAll({ key: "k3", limit: 1 })).map(({ data }) => data)).toEqual([3, 23]);
  expect(sorted(await Array.fromAsync(user("ann").topic.read({ types: "n" })))).toEqual(range(40));
  expect(await log.readAll({ since: "2100-01-01T00:00:00Z" })).toEqual([]);

  const waiting = log.read({ after: (await log.read({ after: "now" })).next, wait: "15s" });
  await log.publish(keyed([99]));
  expect(sorted((await waiting).events)).toEqual([99]);
});

test("a subscriber of a topic that does not exist stores nothing, and gets every partition's first event live", async () => {
  const { log, socket, probes } = await fresh("partitioned");
  const early = await socket();
  await early.call({ op: "listen" });
  expect([await log.readAll(), (await log.request("GET")).status]).toEqual([[], 404]);
  expect((await Promise.all([probes.home(), probes.partition(0)])).map(({ tables }) => tables)).toEqual([0, 0]);
  await early.call({ op: "publish", producer: "p", seq: 1 }, keyed(range(40)));
  await expect.poll(() => sorted(early.events())).toEqual(range(40));
});

test("a named subscription carries on where it was in every partition, with live pages and no reads", async () => {
  const { log, userBehindProxy } = await fresh("partitioned", {});
  const { topic, proxy } = await userBehindProxy("ann");
  await log.publish(keyed(range(10, 1000)));
  const first = topic.subscribe({ name: "sub" });
  const seen = collect(first);
  await first.ready;
  await log.publish(keyed(range(30)));
  await expect.poll(() => seen).toHaveLength(30);
  await first.close();
  await log.publish(keyed(range(30, 30)));

  const second = topic.subscribe({ name: "sub" });
  const later = collect(second);
  await second.ready;
  await topic.publish("n", 60);
  await expect.poll(() => sorted(later)).toEqual(range(31, 30));
  const requests = proxy.requests.length;
  await Promise.all(range(30, 61).map((n) => topic.publish("n", n, { key: `k${n}` })));
  await expect.poll(() => sorted(later)).toEqual(range(61, 30));
  expect(proxy.requests).toHaveLength(requests);
});

test("a frame that is sent again is stored once, and one that would overtake a refused one is not", async () => {
  const { log, socket } = await fresh("partitioned", { rateLimit: { limit: 3, per: "1h" } });
  const raw = await socket();
  const frame = { op: "publish", producer: "p", seq: 1 };
  const lines = [...keyed([1, 2]), "{", ...keyed([3])];
  const { outcomes } = (await raw.call(frame, lines)).result;
  expect(outcomes.map(({ error }) => error?.code)).toEqual([undefined, undefined, "invalid_json", undefined]);
  const again = (await (await socket()).call(frame, lines)).result.outcomes;
  expect(again.map(({ offset, duplicate }) => duplicate && offset)).toEqual(outcomes.map(({ offset }) => offset));

  const hot = (numbers) => numbers.map((data) => ({ type: "n", data, partitionkey: "k1" }));
  const limited = raw.call({ ...frame, seq: 5, after: 4 }, hot([4, 5, 6, 7]));
  const overtaking = raw.call({ ...frame, seq: 9, after: 8 }, keyed([8]));
  expect((await limited).result.outcomes.at(-1).error.code).toBe("rate_limited");
  expect((await overtaking).error.code).toBe("out_of_order");
  expect(sorted(await log.readAll())).not.toContain(8);
});

test("events with no key keep their producer's order, and one with an id meets its duplicate", async () => {
  const { log, user } = await fresh("partitioned");
  const { topic } = user("ann");
  await Promise.all(range(50).map((n) => topic.publish("n", n)));
  expect((await log.readAll()).map(({ data }) => data)).toEqual(range(50));
  const batch = range(10).map((n) => ({ type: "own", id: `id-${n}` }));
  expect(await log.publish(batch)).toEqual(await log.publish(batch));
  expect((await log.info()).events).toBe(60);
});

test("a batch with one bad event stores none; one that a partition cannot take says what was stored", async () => {
  const { log, probes } = await fresh("partitioned", { rateLimit: { limit: 50, per: "1h" } });
  await log.ok("PUT", "/schemas/n", { schema: { type: "number" } });
  const good = keyed(range(20));
  for (const [bad, code] of [
    [{ data: 1 }, "invalid_event"],
    [{ ...good[7], data: "seven" }, "schema_violation"],
  ]) {
    expect((await log.request("POST", "/events", [...good, bad])).body).toMatchObject({ code, index: 20 });
  }
  expect(await log.readAll()).toEqual([]);

  await log.publish(range(50).map(() => good[0]));
  expect((await log.request("POST", "/events", good)).body).toMatchObject({ code: "rate_limited", retryable: true });
  expect(await log.readAll()).toHaveLength(50);

  await log.configure({ rateLimit: null });
  await probes.partition(partitionOf("k0", 8), { op: "append" });
  const { body } = await log.request("POST", "/events", good);
  const others = range(20).filter((n) => partitionOf(`k${n}`, 8) !== partitionOf("k0", 8));
  expect(body).toMatchObject({ code: "unavailable", retryable: false, stored: others });
});

test("retention in one partition is a gap that resumes the others where they were", async () => {
  const { log } = await fresh("partitioned");
  await log.publish(keyed(range(20)));
  const { next } = await log.read();
  await log.publish([...keyed([2]), ...range(30, 100).map((data) => ({ type: "n", data, partitionkey: "k1" }))]);
  await log.configure({ retention: { count: 10 } });
  await expect.poll(async () => (await log.request("GET", `/events?after=${next}`)).body.reason).toBe("trimmed");
  const { resume } = (await log.request("GET", `/events?after=${next}`)).body;
  const rest = sorted(await log.readAll({ after: resume }));
  expect([rest[0], rest.at(-1), rest.filter((n) => n < 100)]).toEqual([2, 129, [2]]);
});

test("a delete takes every partition, and readers follow the topic through other layouts", async () => {
  const { log, user, probes } = await fresh("plain", { partitions: 8 });
  const { topic } = user("ann");
  const subscription = topic.subscribe({ from: "start" });
  const [seen, gaps] = [collect(subscription), collect(subscription.lifecycle, "gap")];
  for (const [round, partitions] of [3, 1, 8].entries()) {
    await Promise.all(
      keyed(range(20, round * 20)).map(({ data, partitionkey: key }) => topic.publish("n", data, { key })),
    );
    await expect.poll(() => sorted(seen)).toEqual(range(20 + round * 20));
    await log.ok("DELETE");
    expect((await Promise.all(range(8).map((at) => probes.partition(at)))).map(({ tables }) => tables)).toEqual(
      Array(8).fill(0),
    );
    await log.configure({ partitions });
    await expect.poll(() => gaps.length).toBe(round + 1);
  }
  const { tail } = await log.info();
  await log.ok("POST", "/generation");
  expect((await log.request("GET", `/events?after=${tail}`)).body).toMatchObject({ code: "gap", reason: "generation" });
});

test("keys' versions, schemas and scheduled events work across partitions", async () => {
  const { log, user } = await fresh("partitioned", { keyed: true });
  const { topic, errors } = user("ann");
  for (const version of [0, 1]) await topic.publish("n", version, { key: "a", expectedVersion: version });
  await expect(topic.publish("n", 2, { key: "a", expectedVersion: 1 })).rejects.toMatchObject({
    code: "version_conflict",
  });
  const { events } = await log.ok("GET", "/history?key=a");
  expect(events.map(({ offset }) => partitionIn(offset))).toEqual([partitionOf("a", 8), partitionOf("a", 8)]);

  await log.ok("PUT", "/schemas/cursor", { schema: { type: "number" } });
  const live = signals(topic);
  await live.ready;
  live.send("cursor", "left");
  await expect.poll(() => errors[0]?.error.code).toBe("schema_violation");
  await log.ok("DELETE", "/schemas/cursor");
  await log.publish(keyed(range(20), "cursor").map((event) => ({ ...event, data: "left" })));

  const later = keyed(range(20)).map((event, n) => ({
    ...event,
    id: `s${n}`,
    deliverat: `21${10 + n}-01-01T00:00:00Z`,
  }));
  await log.publish(later);
  expect(await log.ok("DELETE", "/scheduled?id=s0")).toEqual({ cancelled: true });
  const listed = [];
  for (let page = { next: "" }; page.next !== undefined; listed.push(...page.scheduled.map(({ id }) => id))) {
    page = await log.ok("GET", `/scheduled?limit=6${page.next && `&after=${page.next}`}`);
    expect(page.total).toBe(19);
  }
  expect(listed).toEqual(range(19, 1).map((n) => `s${n}`));
});

test("what needs one order says so, and the number of partitions cannot change", async () => {
  const { log, server, name } = await fresh("partitioned");
  const authorization = `Bearer ${await server.token({ subject: "a", admin: ["**"] })}`;
  const stream = async (method) =>
    (await fetch(`${server.url}/v1/stream/${name}`, { method, headers: { authorization } })).json();
  const refused = { code: "needs_one_order", detail: expect.stringMatching(/^Durable Streams needs one order/) };
  expect(await stream("PUT")).toMatchObject(refused);
  await log.publish(keyed([1]));
  expect(await stream("GET")).toMatchObject(refused);
  expect((await log.request("GET", "/search?q=a")).body.code).toBe("needs_one_order");
  expect((await log.request("PUT", "", { search: { fields: ["a"] } })).body.code).toBe("needs_one_order");
  for (const partitions of [4, null]) expect((await log.request("PUT", "", { partitions })).body.code).toBe("conflict");

  const plain = await fresh("plain", {});
  expect((await plain.log.request("PUT", "", { partitions: 2 })).body.code).toBe("conflict");
  const foreign = await log.request("GET", `/events?after=${(await plain.log.info()).tail}`);
  expect(foreign.body).toMatchObject({ code: "gap", resume: (await log.info()).earliest });
});

test("a change of settings or a delete that one partition missed is finished, after a crash too", async () => {
  const { log, probes } = await fresh("plain", { partitions: 2 });
  async function cutShort(op, ...request) {
    await probes.partition(1, { op });
    expect((await log.request(...request)).status).toBe(503);
    await probes.home({ crash: true });
    await probes.partition(1, { op: null });
  }
  await cutShort("partitions.adopt", "PUT", "", { strict: true });
  expect((await log.info()).settings.strict).toBe(true);
  const key = range(9)
    .map(String)
    .find((each) => partitionOf(each, 2) === 1);
  expect((await log.request("POST", "/events", { type: "n", partitionkey: key })).body.code).toBe("schema_violation");

  await cutShort("partitions.end", "DELETE");
  await expect.poll(async () => (await probes.partition(1)).tables).toBe(0);
  expect((await log.request("GET")).status).toBe(404);
});
