import { describe, expect, onTestFinished, test } from "vitest";
import { memoryStore, project } from "../../src/index.ts";
import { decodeState, encodeState } from "../../src/protocol/state.ts";
import { collect } from "../client/fixture.ts";
import { useTopics } from "../scaling/fixture.ts";
import { measure } from "../support/meter/read.ts";
import { board, tally } from "./board.ts";

const topicIn = useTopics({ worker: `${import.meta.dirname}/worker.ts` });
const added = (id, more = {}) => ({ type: "added", data: { id, ...more } });
const tagged = (id, tag = "t") => ({ type: "tagged", data: { id, tag } });
const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));
const stateOf = async (log) => decodeState(await log.ok("GET", "/state"));
const ask = async ({ server }, what, given) =>
  (await fetch(`${server.url}/test/${what}`, { method: "POST", body: JSON.stringify(given) })).json();
const floorOf = async ({ server, name }) =>
  JSON.parse((await server.sql(name, "SELECT value FROM state WHERE key = 'removed'"))[0]?.value ?? "{}").floor ?? 0;

async function viewOf(topic, options = board) {
  const view = project(topic, options);
  await view.ready;
  return view;
}

test("a state crosses the wire as IndexedDB would keep it", () => {
  const shared = { n: 1 };
  const odd = JSON.parse('{"__proto__":{"a":1},"constructor":2}');
  const trip = (state) => decodeState(JSON.parse(encodeState(state)));
  const rich = { a: undefined, b: [Number.NaN, 1n], c: new Map([[new Date(5), new Set([2])]]) };
  expect([
    trip(rich),
    trip(0),
    trip(undefined),
    trip(
      new (class {
        x = 1;
      })(),
    ),
  ]).toStrictEqual([rich, 0, undefined, { x: 1 }]);
  const [first, second] = trip([shared, shared]);
  expect(first).toBe(second);
  expect(
    JSON.stringify([
      trip(odd),
      trip(new Set([odd]))
        .values()
        .next().value,
    ]),
  ).toBe(JSON.stringify([odd, odd]));
});

describe.each(["plain", "relayed"])("on a %s topic", (layout) => {
  test("what the reducer throws at is refused and leaves no trace, alone, in a frame and in a batch", async () => {
    const { user, log, socket } = await topicIn(layout);
    await socket();
    const { topic } = user("ann");
    const view = await viewOf(topic, { ...board, optimistic: true });
    const results = await Promise.allSettled([
      topic.publish("added", { id: "a" }),
      topic.publish("tagged", { id: "b", tag: "x" }),
      topic.publish("tagged", { id: "a", tag: "y" }),
    ]);
    expect(results.map(({ reason }) => reason && [reason.code, reason.message])).toEqual([
      undefined,
      ["rejected", "There is no card b"],
      undefined,
    ]);
    const batch = await log.request("POST", "/events", [added("c"), tagged("d")]);
    expect([batch.status, batch.body.code]).toEqual([422, "rejected"]);

    const state = await stateOf(log);
    expect(state).toEqual({
      events: 2,
      cards: new Map([["a", { id: "a", at: expect.any(Date), tags: new Set(["y"]) }]]),
    });
    await expect.poll(() => view.state).toEqual(state);
    expect((await log.readAll()).length).toBe(2);
  });
});

test("a commit that fails leaves no trace in the state", async () => {
  const { server, name, log } = await topicIn("plain");
  await log.publish([added("a")]);
  await server.sql(name, "CREATE TRIGGER broken BEFORE INSERT ON log BEGIN SELECT RAISE(ABORT, 'disk'); END");
  expect((await log.request("POST", "/events", [added("lost")])).status).toBeGreaterThanOrEqual(500);
  await server.sql(name, "DROP TRIGGER broken");
  await log.publish([added("b")]);
  expect([...(await stateOf(log)).cards.keys()]).toEqual(["a", "b"]);
});

test("a new device, the Worker and a device past a gap take the state, and read no history", async () => {
  const place = await topicIn("plain", { retention: { count: 10 } });
  const { server, name, log, user } = place;
  await log.publish([added("first")]);
  const store = memoryStore();
  const early = user("ann", { store });
  await viewOf(early.topic);
  await early.client.close();
  await log.publish(times(200, (at) => tagged("first", at)));
  await log.publish([added("last")]);
  await expect.poll(() => floorOf(place)).toBe(192);
  await server.evict(name);

  const expected = await stateOf(log);
  expect([expected.events, expected.cards.get("first").tags.size]).toEqual([202, 200]);
  for (const options of [{}, { store }]) {
    const { client, topic } = user("ann", options);
    const gaps = collect(client.lifecycle, "gap");
    let folded = 0;
    const view = await viewOf(topic, { ...board, reduce: (state, event) => ++folded && board.reduce(state, event) });
    expect([view.state, view.offset, folded, gaps.length]).toEqual([expected, (await log.info()).tail, 0, 0]);
    await client.close();
  }
  const offline = user("ann", { store });
  offline.client.disconnect();
  const stored = project(offline.topic, board);
  await stored.loaded;
  expect(stored.state).toEqual(expected);
  expect(await ask(place, "render", name)).toEqual(["first", "last"].map((id) => [id, new Date().getUTCFullYear()]));
  // Another projection of the same topic has no state to start from.
  await expect(project(user("bob").topic, { ...board, version: 2 }).ready).rejects.toMatchObject({ code: "gap" });
});

test("an unsent event that the topic's state has already is not counted twice", async () => {
  const { user } = await topicIn("plain");
  const answer = Promise.withResolvers();
  const stored = Promise.withResolvers();
  const slow = async (url, init) => {
    if (url.includes("/state")) await stored.promise;
    const response = await fetch(url, init);
    if (url.includes("/state")) setTimeout(answer.resolve, 50);
    if (init.method !== "POST") return response;
    stored.resolve();
    return answer.promise.then(() => response);
  };
  const { topic } = user("ann", { fetch: slow, transport: "http" });
  await topic.enqueue("added", { id: "a" });
  const view = project(topic, { ...board, optimistic: true });
  const counts = new Set();
  view.subscribe(({ events }) => counts.add(events));
  await view.ready;
  expect([...counts]).toEqual([0, 1]);
});

test.each([
  ["retention by count", { retention: { count: 1 } }],
  ["retention by age", { retention: { age: "1ms" } }],
  ["compaction", { compaction: true }],
])("%s takes nothing that the state needs", async (_, settings) => {
  const { server, name, log } = await topicIn("changing", settings);
  const n = { type: "n", data: 1, partitionkey: "k" };
  await log.publish(times(100, () => n));
  await log.publish(times(5, () => n));
  await expect.poll(async () => (await log.readAll()).length, { timeout: 10_000 }).toBeLessThan(7);
  await server.evict(name);
  expect(await log.ok("GET", "/state")).toMatchObject({ name: "tally", version: 1, state: { sum: 105 } });
});

test("it adds at most 0.05 rows to an event", async () => {
  const rowsOn = async (layout) => {
    const { server, socket } = await topicIn(layout);
    const { call } = await socket();
    await call({ op: "publish", producer: "p", seq: 1 }, [added("a")]);
    const { bill } = await measure(server, async () => {
      for (let seq = 2; seq < 402; seq++) await call({ op: "publish", producer: "p", seq }, [tagged("a", seq)]);
    });
    return bill.rowsWritten / 400;
  };
  const more = (await rowsOn("plain")) - (await rowsOn("free"));
  expect([more > 0, more <= 0.05]).toEqual([true, true]);
});

test("a new version builds again in steps, or says why it cannot", async () => {
  const place = await topicIn("changing");
  const { log, user } = place;
  const padded = times(8, () => ({ type: "n", data: 1, padding: "x".repeat(400_000) }));
  for (let at = 0; at < 6; at++) await log.publish(padded);
  await log.publish([{ type: "n", data: 13 }]);
  const sum = async () => (await log.request("GET", "/state")).body;

  await ask(place, "deploy", { version: 2, factor: 2 });
  expect(await sum()).toMatchObject({ code: "unavailable", detail: expect.stringContaining("is being built") });
  await user("ann").topic.publish("n", 1);
  expect(await sum()).toMatchObject({ version: 2, state: { sum: 124 } });

  await ask(place, "deploy", { version: 3, failsAt: 13 });
  await expect
    .poll(sum)
    .toMatchObject({ code: "handler_failed", detail: expect.stringMatching(/fails at .*49: Unlucky/) });
  expect((await log.request("POST", "/events", [{ type: "n", data: 1 }])).body).toMatchObject({
    code: "unavailable",
    retryable: true,
  });

  await ask(place, "deploy", { version: 1 });
  await expect.poll(sum).toMatchObject({ state: { sum: 62 } });
  await log.configure({ retention: { count: 20 } });
  await expect.poll(() => floorOf(place), { timeout: 10_000 }).toBe(30);
  await ask(place, "deploy", { version: 4 });
  expect(await sum()).toMatchObject({
    code: "handler_failed",
    detail: expect.stringContaining("retention has removed"),
  });
  await ask(place, "deploy", { version: 1 });
  expect(await sum()).toMatchObject({ state: { sum: 62 } });
  await ask(place, "deploy", { version: 4, onGap: "rebuild" });
  await expect.poll(sum).toMatchObject({ state: { sum: 32 } });
  await ask(place, "deploy", {});
  expect((await viewOf(user("bob").topic, { ...tally, version: 9, onGap: "rebuild" })).state).toEqual({ sum: 32 });
});

test("a state of 8 MB is served, and past its limit it takes only what makes it smaller", async () => {
  const { server, name, log, user } = await topicIn("plain");
  const cards = (from, count) =>
    times(count, (at) => added(`${from + at}`, { text: `${from + at}`.padEnd(200_000, "é") }));
  for (const from of [0, 7, 14]) await log.publish(cards(from, 7));
  await server.evict(name);
  expect((await viewOf(user("ann").topic)).state.cards.size).toBe(21);
  let answer;
  for (let from = 21; from < 80 && !answer?.body.code; from += 7)
    answer = await log.request("POST", "/events", cards(from, 7));
  expect(answer.body).toMatchObject({ code: "too_large", detail: expect.stringContaining("make it smaller") });
  await user("ann").topic.publish("cleared");
  await log.publish([added("a")]);
  expect((await stateOf(log)).cards.size).toBe(1);
});

test("a scheduled event is folded when it is due, and dropped if it is refused then", async () => {
  const { log } = await topicIn("plain");
  const deliverat = new Date(Date.now() + 300).toISOString();
  await log.publish([tagged("none"), tagged("a")].map((event) => ({ ...event, deliverat })));
  await log.publish([added("a")]);
  await expect.poll(async () => (await log.ok("GET", "/scheduled")).total).toBe(0);
  expect([(await stateOf(log)).cards.get("a").tags.size, (await log.readAll()).length]).toEqual([1, 2]);
});

test("an erased event leaves the state, and those that built on it are passed over", async () => {
  const place = await topicIn("plain");
  const { server, name, log, user } = place;
  const [offset] = await log.publish([
    added("secret"),
    tagged("secret"),
    added("b"),
    ...times(100, (at) => tagged("b", at)),
  ]);
  const stored = () => server.sql(name, "SELECT 1 FROM projection WHERE instr(CAST(body AS TEXT), 'secret')");
  expect((await stored()).length).toBe(1);
  const live = await viewOf(user("bob").topic);
  await log.ok("POST", "/erasures", { offset });
  await expect.poll(() => [[...live.state.cards.keys()], live.error]).toEqual([["b"], undefined]);
  const { state } = await viewOf(user("ann").topic);
  expect([[...state.cards.keys()], state.events, await stored()]).toEqual([["b"], 101, []]);

  await log.configure({ retention: { count: 1 } });
  await log.publish(times(100, (at) => tagged("b", at)));
  await expect.poll(() => floorOf(place)).toBeGreaterThan(0);
  expect((await log.request("POST", "/erasures", { authid: "admin" })).body).toMatchObject({
    code: "conflict",
    detail: expect.stringContaining("could not be built again"),
  });
});

test("what cannot have a state is refused by name", async () => {
  const place = await topicIn("partitioned");
  const refusal = { code: "needs_one_order", detail: expect.stringContaining("A projection rule") };
  expect((await place.log.request("POST", "/events", [added("a")])).body).toMatchObject(refusal);
  expect((await place.log.request("GET", "/state")).body).toMatchObject(refusal);
  expect((await (await topicIn("free")).log.request("GET", "/state")).body).toMatchObject({ code: "not_enabled" });
  expect(await ask(place, "deploy", { name: "" })).toMatchObject({ threw: expect.stringContaining("projection.name") });
});

test("a state of many small objects is held to a count of them, long before its text is too large", async () => {
  const { server, name, log } = await topicIn("pile");
  const more = () => log.request("POST", "/events", [{ type: "kept", data: times(100_000, () => ({})) }]);
  let taken = 0;
  while (taken < 10 && (await more()).status < 300) taken++;
  expect(taken).toBe(7);
  await server.evict(name);
  expect((await more()).body).toMatchObject({ code: "too_large", detail: expect.stringContaining("500000 items") });
  // Each of these is measured, so a topic must not take any number of them at once.
  const drops = (count, data) => times(count, () => ({ type: "dropped", data }));
  expect((await log.request("POST", "/events", drops(100, 1))).body).toMatchObject({ code: "overloaded" });
  await expect.poll(async () => (await log.request("POST", "/events", drops(1, 650_000))).status).toBeLessThan(300);
  await log.publish([{ type: "kept", data: [1] }]);
  expect((await stateOf(log)).length).toBe(50_001);
});

test("a build whose state outgrows memory stops and says so, and a deleted topic starts afresh", async () => {
  const place = await topicIn("changing");
  const { log } = place;
  const padded = times(8, () => ({ type: "n", data: 1, padding: "x".repeat(400_000) }));
  for (let at = 0; at < 6; at++) await log.publish(padded);
  await ask(place, "deploy", { version: 2, padding: 600_000 });
  onTestFinished(() => ask(place, "deploy", {}));
  expect((await log.request("GET", "/state")).body).toMatchObject({
    code: "handler_failed",
    detail: expect.stringContaining("far over 10 MB"),
  });
  await log.ok("DELETE", "");
  await log.publish([{ type: "n", data: 1 }]);
  expect((await stateOf(log)).sum).toBe(1);
});

test("during a deploy a page is not given the state of another version", async () => {
  const place = await topicIn("changing");
  await place.log.publish([{ type: "n", data: 1 }]);
  const token = await place.server.token({ subject: "ann", subscribe: ["**"] });
  const path = `/v1/topics/${encodeURIComponent(place.name)}/state?name=tally&type=n`;
  expect(await ask(place, "askDuringDeploy", { path, token })).toMatchObject({ code: "unavailable", retryable: true });
});

test("one subject's refused events make no other subject wait", async () => {
  const { log, socket } = await topicIn("plain");
  await log.publish(times(8, (at) => added(`${at}`, { text: "x".repeat(500_000) })));
  const [ann, bob] = [await socket("ann"), await socket("bob")];
  for (const round of [1, 2, 3]) {
    const frame = { op: "publish", producer: `p${round}`, seq: 1 };
    expect(
      JSON.stringify(
        await ann.call(
          frame,
          times(100, () => tagged("none")),
        ),
      ),
    ).toContain("overloaded");
    expect(JSON.stringify(await bob.call(frame, [added("b")]))).not.toContain("overloaded");
  }
});
