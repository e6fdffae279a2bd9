import { describe, expect, test } from "vitest";
import { z } from "zod";
import { defineEvents, erase, memoryStore, timeline } from "../../src/index.ts";
import { numbered, range } from "../client/fixture.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";

const setUp = useTopics();
const dataOf = ({ state }) => state.map(({ data }) => data);
const shows = (lines, data) => expect.poll(() => dataOf(lines)).toEqual(data);
const marks = ({ state }) => state.map(({ data, pending, refused }) => [data, refused?.code ?? pending]);
const keysOf = ({ state }) => state.map(({ listKey }) => listKey);
/** Of one key, so that they have one order on a partitioned topic too. */
const said = (count, from = 0) => numbered(range(count, from)).map((event) => ({ ...event, key: "k" }));

/** A `fetch` that keeps the text of each answer. `gate.next` is awaited between an answer and its delivery. */
function spiedFetch() {
  const gate = { bodies: [], next: undefined };
  gate.fetch = async (url, init) => {
    const response = await fetch(url, init);
    const text = await response.text();
    gate.bodies.push(text);
    if (url.includes("before=")) await gate.next;
    return new Response(text || null, response);
  };
  return gate;
}

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test("it opens with the last events, goes back on demand, stays live, and keeps within its bound", async () => {
    const { log, user, socket } = await setUp(layout, {});
    await socket();
    await log.publish(said(12));
    const lines = timeline(user("ann").topic, { last: 5, max: 12 });
    await lines.ready;
    expect([dataOf(lines), lines.hasEarlier]).toEqual([range(5, 7), true]);
    const [oldest] = lines.state;
    expect(await Promise.all([lines.earlier(), lines.earlier()])).toEqual([true, true]);
    expect(lines.state[5]).toBe(oldest);
    expect([await lines.earlier(2), await lines.earlier(), dataOf(lines)]).toEqual([false, false, range(12)]);
    await log.publish(said(3, 12));
    await shows(lines, range(12, 3));

    expect(await lines.earlier()).toBe(false);
    expect([dataOf(lines), lines.hasLater]).toEqual([range(12), true]);
    await log.publish(said(1, 15));
    expect([await lines.later(2), dataOf(lines)]).toEqual([true, range(12, 2)]);
    expect([await lines.later(), dataOf(lines)]).toEqual([false, range(12, 4)]);
    await log.publish(said(1, 16));
    await shows(lines, range(12, 5));
    await lines.earlier();
    await lines.latest();
    expect([dataOf(lines), lines.hasLater]).toEqual([range(5, 12), false]);
  });

  test("erased events go from it and from its stored screen, also if it was away", async () => {
    const { log, user } = await setUp(layout, {});
    await log.publish(range(6).map((n) => ({ type: "n", key: `k${n}`, data: n })));
    const store = memoryStore();
    const [ann, admin] = [user("ann", { store }), user("admin").topic];
    const lines = timeline(ann.topic);
    const has = (data) => expect.poll(() => dataOf(lines).sort()).toEqual(data);
    await lines.ready;
    await log.publish(range(2, 6).map((n) => ({ type: "n", key: `k${n}`, data: n })));
    await has(range(8));
    for (const { offset, data } of lines.state) if (data === 1 || data === 6) await erase(admin, { offset });
    await has([0, 2, 3, 4, 5, 7]);
    ann.client.disconnect();
    await erase(admin, { key: "k3" });
    ann.client.reconnect();
    await has([0, 2, 4, 5, 7]);
    await lines.close();
    ann.client.disconnect();
    const again = timeline(ann.topic);
    await again.loaded;
    expect(dataOf(again).sort()).toEqual([0, 2, 4, 5, 7]);
  });
});

test("over many partitions, going back past its bound and forward again loses and repeats nothing", async () => {
  const { log, user } = await setUp("partitioned", {});
  const spread = (from) => range(10, from).map((n) => ({ type: "n", key: `k${n % 7}`, data: n }));
  for (const from of [0, 10, 20]) await log.publish(spread(from));
  const lines = timeline(user("ann").topic, { last: 7, max: 14 });
  await lines.ready;
  await log.publish(spread(30));
  await expect.poll(() => dataOf(lines).filter((n) => n >= 30).length).toBe(10);
  for (const more of [() => lines.earlier(), () => lines.later()]) {
    const seen = new Map(lines.state.map((entry) => [entry, entry.data]));
    const off = lines.subscribe((state) => state.map((entry) => seen.set(entry, entry.data)));
    while (await more());
    off();
    expect([...seen.values()].sort((a, b) => a - b)).toEqual(range(40));
  }
});

test("an unsent event is shown last and marked, and keeps its key through refusal, retry and confirmation", async () => {
  const { log, user } = await setUp("plain", { strict: true });
  const { client, topic } = user("ann", { user: "ann" });
  const lines = timeline(topic);
  await lines.ready;
  client.disconnect();
  const { id } = await topic.enqueue("n", "mine");
  const dropped = await topic.enqueue("n", "dropped");
  await topic.enqueue("n", "later", { delay: "1h" });
  await expect
    .poll(() => marks(lines))
    .toEqual([
      ["mine", true],
      ["dropped", true],
    ]);
  const [{ listKey, offset, attributes }] = lines.state;
  expect([offset, attributes.authid]).toEqual([undefined, "ann"]);
  const counts = new Set();
  lines.subscribe((state) =>
    counts.add(state.filter((entry) => entry.listKey === listKey && entry.data === "mine").length),
  );
  client.reconnect();
  await expect.poll(() => lines.state.map(({ refused }) => !!refused)).toEqual([true, true]);

  // Another subject's event with the same id is another event.
  await log.configure({ strict: false });
  await log.publish({ type: "n", id, data: "theirs" });
  await client.outbox.refused.discard(dropped.id);
  await shows(lines, ["theirs", "mine"]);
  await client.outbox.refused.retry(id);
  await expect
    .poll(() => marks(lines))
    .toEqual([
      ["theirs", undefined],
      ["mine", undefined],
    ]);
  expect([new Set(keysOf(lines)).size, keysOf(lines)[1], [...counts]]).toEqual([2, listKey, [1]]);
});

test("each of many events is shown exactly once from its publish on", async () => {
  const { user } = await setUp("plain");
  const { topic } = user("ann");
  const lines = timeline(topic);
  const faults = [];
  let most = 0;
  lines.subscribe(() => {
    most = Math.max(most, lines.state.length);
    if (`${dataOf(lines)}` !== `${range(most)}`) faults.push(dataOf(lines));
  });
  for (const n of range(30)) await (n % 3 ? topic.enqueue("n", n) : topic.publish("n", n));
  await expect.poll(() => lines.state.filter(({ offset }) => offset).length).toBe(30);
  expect(faults).toEqual([]);
});

test.each(["auto", "http"])("over %s, it fills in a short absence, and jumps after a long one", async (transport) => {
  const { log, user, server } = await setUp("plain");
  const gate = spiedFetch();
  const { client, topic, errors } = user("ann", { transport, fetch: gate.fetch });
  await log.publish(said(3));
  const lines = timeline(topic, { last: 3 });
  await lines.ready;
  const missing = async (count, from) => {
    client.disconnect();
    await log.publish(said(count, from));
    client.reconnect();
  };
  await missing(20, 3);
  await shows(lines, range(23));
  await missing(5000, 23);
  await shows(lines, range(3, 5020));
  expect(gate.bodies.join().match(/"specversion"/g).length).toBeLessThan(500);
  expect([await lines.earlier(), dataOf(lines)]).toEqual([true, range(6, 5017)]);
  await server.restart();
  await log.publish(said(1, 5023));
  await shows(lines, range(7, 5017));
  await log.ok("DELETE");
  await shows(lines, []);
  await log.publish(said(1));
  await shows(lines, [0]);
  expect([errors, lines.hasEarlier]).toEqual([[], false]);
});

test("an earlier page that an erasure overtakes is read again", async () => {
  const { log, user } = await setUp("plain");
  const offsets = await log.publish(said(4));
  const gate = spiedFetch();
  const lines = timeline(user("ann", { fetch: gate.fetch }).topic, { last: 2 });
  await lines.ready;
  const held = Promise.withResolvers();
  gate.next = held.promise;
  const earlier = lines.earlier();
  await expect.poll(() => gate.bodies.join()).toContain('"data":0');
  for (const at of [1, 3]) await erase(user("admin").topic, { offset: offsets[at] });
  await shows(lines, [2]);
  held.resolve();
  expect([await earlier, dataOf(lines)]).toEqual([false, [0, 2]]);
});

test("the stored screen of a timeline that is not open goes when another timeline of the topic hears of an erasure", async () => {
  const { log, user } = await setUp("plain");
  const [offset] = await log.publish(said(2));
  const store = memoryStore();
  const { topic } = user("ann", { store });
  const stored = () =>
    store.transact("readonly", async (reading) =>
      JSON.stringify(await Promise.all((await reading.keys("")).map((key) => reading.get(key)))),
    );
  const lines = timeline(topic);
  await expect.poll(stored).toContain(offset);
  await lines.close();
  await erase(user("admin").topic, { offset });
  await timeline(topic, { types: "other" }).ready;
  await expect.poll(stored).not.toContain(offset);
});

test.each(["plain", "partitioned"])("types, a key and a schema narrow it on a %s topic", async (layout) => {
  const { log, user, name } = await setUp(layout, {});
  const { client, errors } = user("ann");
  const topic = client.topic(name, { schema: defineEvents({ n: z.number(), other: z.number() }) });
  const noise = [
    { type: "other", key: "k", data: -1 },
    { type: "n", key: "z", data: -2 },
    { type: "n", data: -3 },
  ];
  await log.publish([...said(2), { type: "n", key: "k", data: "bad" }, ...noise]);
  const lines = timeline(topic, { types: "n", key: "k" });
  await lines.ready;
  await log.publish([...noise, ...said(1, 2)]);
  await shows(lines, [0, 1, 2]);
  client.disconnect();
  await Promise.all([topic.enqueue("n", -4), topic.enqueue("n", 3, { key: "k" })]);
  await shows(lines, [0, 1, 2, 3]);
  expect(errors.map(({ error }) => error.code)).toEqual(["schema_violation"]);
});

test("it outlasts its tokens, and a retention that has passed it", async () => {
  const { log, user, server } = await setUp("plain", { retention: { count: 2 } });
  let isExpired = false;
  let refusals = 0;
  const token = () =>
    isExpired && ++refusals ? "expired" : server.token({ subject: "ann", subscribe: ["**"], expiresIn: "2s" });
  const { client, topic } = user("ann", { token });
  await log.publish(said(1));
  const lines = timeline(topic);
  await lines.ready;
  isExpired = true;
  await expect.poll(() => refusals).toBeGreaterThan(3);
  client.disconnect();
  await log.publish(said(9, 1));
  await expect.poll(async () => (await log.info()).events).toBe(2);
  isExpired = false;
  client.reconnect();
  await shows(lines, [8, 9]);
  expect([lines.error, lines.hasEarlier]).toEqual([undefined, false]);
});

test("failures and bad options are told by name", async () => {
  const { log, user } = await setUp("plain");
  await log.publish(said(3));
  const denied = timeline(user("bob", { grants: { publish: ["**"] } }).topic);
  await expect(denied.ready).rejects.toMatchObject({ code: "forbidden" });
  expect(denied.error.code).toBe("forbidden");
  const { client, topic } = user("ann");
  expect(() => timeline(topic, { last: 0 })).toThrow("last must be");
  expect(() => timeline(topic, { last: 9, max: 3 })).toThrow("max must be at least last");
  expect(() => timeline(topic, { key: "" })).toThrow("key must be text");
  const lines = timeline(topic, { last: 1 });
  await expect(lines.earlier(0)).rejects.toThrow("count must be");
  await lines.ready;
  client.disconnect();
  await expect(lines.earlier()).rejects.toMatchObject({ code: "unavailable" });
  await lines.close();
  await expect(lines.earlier()).rejects.toMatchObject({ code: "closed" });
});

test("large events are bounded by their size, and every one can still be reached", async () => {
  const { log, user } = await setUp("plain");
  const padding = "x".repeat(500_000);
  for (let at = 0; at < 72; at += 8) await log.publish(said(8, at).map((event) => ({ ...event, padding })));
  const lines = timeline(user("ann").topic, { last: 100 });
  await lines.ready;
  expect([lines.state.length < 20, dataOf(lines).at(-1), lines.hasEarlier]).toEqual([true, 71, true]);
  while (await lines.earlier());
  expect([dataOf(lines), lines.hasLater]).toEqual([range(63), true]);
  while (await lines.later());
  expect(dataOf(lines)).toEqual(range(63, 9));
});
