import { describe, expect, test } from "vitest";
import { bridge, topicSink, topicSource } from "../../src/node/bridge/index.ts";
import { byKey, COUNT, crossingProcess, crossWithCrashes, keyOf, NUMBERS, startControl } from "./support/crossing.ts";
import { gated, QUICKLY, watched } from "./support/fixture.ts";

const TRACE = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";

export const numbersIn = (messages) => messages.map(({ body }) => Number(body));

/** A fresh place in the broker and a topic, with ways to start a bridge between them. */
export async function freshPair(world, config) {
  const { name, topic, http } = world.fresh();
  const place = await world.backend.place(name, config);
  async function start(options) {
    const running = watched(bridge({ retry: QUICKLY, ...options }));
    await expect.poll(() => running.health()).toMatchObject({ state: expect.stringMatching(/running|failing/) });
    return running;
  }
  return {
    name,
    topic,
    http,
    place,
    data: async () => (await http.readAll()).map(({ data }) => data),
    inward: (options) => start({ from: world.backend.source(name), to: topicSink(topic), ...options }),
    outward: (options) =>
      start({ from: topicSource(topic, { group: "out" }), to: world.backend.sink(name), ...options }),
  };
}

export function brokerSuite(world, { opener, survivesRestart = true, atMostOnce = false }) {
  const ce = (attributes) =>
    Object.fromEntries(Object.entries(attributes).map(([name, value]) => [world.backend.prefix + name, value]));

  describe("into a topic", () => {
    test("keeps attributes, keys, headers and data, and sets aside what cannot cross, with the reason", async () => {
      const { http, place, inward } = await freshPair(world);
      const running = await inward();
      const own = { specversion: "1.0", id: "own", source: "/shop", type: "order.placed" };
      await place.put([
        { body: '{"n": 9007199254740993}', headers: { "X-Tenant": "acme", traceparent: TRACE } },
        { body: "{oops", headers: { "content-type": "application/json", "X-Tenant": "b" } },
        { body: "1", headers: ce(own) },
        { body: "x".repeat(600_000) },
        { body: "2", headers: ce({ ...own, id: "refused", expectedversion: "1" }) },
        { body: Buffer.of(0xff, 0) },
        { body: "3", headers: ce({ ...own, id: "keyed", partitionkey: "k" }) },
      ]);
      await expect.poll(() => running.health()).toMatchObject({ state: "running", passed: 4, deadLetters: 3, lag: 0 });

      const events = await http.readAll();
      expect(events.filter((event) => !event.partitionkey)).toMatchObject([
        { traceparent: TRACE, tidelogheaders: '[["X-Tenant","acme"]]' },
        { ...own, data: 1 },
        { data_base64: "/wA=" },
      ]);
      expect(events.find((event) => event.partitionkey)).toMatchObject({ partitionkey: "k", data: 3 });
      expect((await http.request("GET", "/events")).text).toContain('{"n": 9007199254740993}');
      // Kafka spreads records with no key over its partitions.
      const dead = (await place.deadLetters()).sort((a, b) => a.body.length - b.body.length);
      expect(dead.map(({ body, headers }) => [body.length, headers["tidelog-reason"].split(":")[0]])).toEqual([
        [1, "not_enabled"],
        [5, "invalid_json"],
        [600_000, "too_large"],
      ]);
      expect(dead[1].headers).toMatchObject({ "X-Tenant": "b", "tidelog-position": expect.any(String) });
    });

    test("holds one batch while the topic is slow, acknowledges none of it, and finishes it at close", async () => {
      const { topic, place, inward, data } = await freshPair(world);
      const slow = gated(topicSink(topic));
      const running = await inward({ to: slow, batchSize: 10 });
      const numbers = NUMBERS.slice(0, 50);
      await place.put(numbers.map((n) => ({ body: `${n}` })));
      await slow.held;
      await expect.poll(() => running.health()).toMatchObject({ lag: 50, passed: 0 });
      expect(slow.sizes).toHaveLength(1);
      const closed = running.close();
      slow.open();
      await closed;
      expect(Math.max(...slow.sizes)).toBeLessThanOrEqual(10);
      // What NATS core has delivered is nowhere else, so all of it is finished.
      const finished = atMostOnce ? 50 : slow.sizes[0];
      expect(await data()).toEqual(numbers.slice(0, finished));

      const next = await inward();
      await expect.poll(() => next.health()).toMatchObject({ lag: 0, passed: 50 - finished });
      expect(await data()).toEqual(numbers);
    });

    test("is failing while the server is away, and recovers by itself", async () => {
      const { place, inward, data } = await freshPair(world);
      const running = await inward();
      await world.server.kill();
      await place.put([{ body: "1" }]);
      await expect
        .poll(() => running.health())
        .toMatchObject({ state: "failing", lag: 1, error: expect.stringContaining("Cannot reach") });
      await world.server.restart();
      await expect.poll(() => running.health()).toMatchObject({ state: "running", lag: 0 });
      expect(await data()).toEqual([1]);
    });
  });

  describe("out of a topic", () => {
    test("writes the CloudEvents binding, and sets aside in the group what cannot cross", async () => {
      const { http, place, outward } = await freshPair(world);
      const tidelogheaders = '[["X-Tenant","acme"],["ce_authid","admin"],["Nats-Rollup","all"]]';
      const event = { id: "a", type: "order.placed", partitionkey: "k", traceparent: TRACE, tidelogheaders };
      await http.publish([{ type: "bad", key: "k", tidelogheaders: "no list" }]);
      await http.publish(`${JSON.stringify(event).slice(0, -1)},"data":{"n":9007199254740993}}`);
      const running = await outward();
      await expect.poll(() => running.health()).toMatchObject({ passed: 1, deadLetters: 1, lag: 0 });

      const [{ body, headers }, ...others] = await place.messages();
      expect([`${body}`, others]).toEqual(['{"n":9007199254740993}', []]);
      const attributes = ce({ specversion: "1.0", id: "a", type: "order.placed", partitionkey: "k" });
      expect(headers).toMatchObject({ ...attributes, traceparent: TRACE, "X-Tenant": "acme" });
      expect(Object.keys(headers).join()).not.toMatch(/authid|rollup|offset/i);
      const { deadLetters } = await http.ok("GET", "/groups/out/dead-letters");
      expect(deadLetters).toMatchObject([{ event: { type: "bad" }, error: expect.stringContaining("tidelogheaders") }]);
    });

    test("with both directions running, each event crosses once and none comes back", async () => {
      const { http, place, inward, outward, data } = await freshPair(world);
      const both = [await inward(), await outward()];
      await place.put([{ body: "1" }]);
      await http.publish({ type: "t", data: 2 });
      const settled = { passed: 1, skipped: 1, lag: 0 };
      await expect.poll(() => Promise.all(both.map((each) => each.health()))).toMatchObject([settled, settled]);
      expect((await data()).sort()).toEqual([1, 2]);
      expect(numbersIn(await place.messages()).sort()).toEqual([1, 2]);
    });
  });

  describe("2,000 events, while bridge and servers are killed", () => {
    async function crash(name, direction, isDone, started = () => {}) {
      const control = await startControl();
      const start = () => {
        const child = crossingProcess(world.server, control, { opener, port: world.process.port, direction, name });
        started(child);
        return child;
      };
      const backend = survivesRestart ? world.process : undefined;
      await crossWithCrashes({ control, start, server: world.server, backend, isDone });
    }
    const toMessage = (n) => ({ body: `${n}`, headers: ce({ partitionkey: keyOf(n) }) });

    /** At most once: some are lost, and those that arrive do so once and in order. */
    function expectOrderedPart(numbers, least) {
      expect(numbers.length).toBeGreaterThanOrEqual(least);
      expect(byKey(numbers)).toEqual(byKey([...new Set(numbers)].sort((a, b) => a - b)));
    }

    async function arriveOnce() {
      const { name, place, data } = await freshPair(world);
      await place.put(NUMBERS.map(toMessage));
      await crash(name, "in", async () => (await data()).length >= COUNT);
      expect(byKey(await data())).toEqual(byKey(NUMBERS));
    }

    async function arriveAtMostOnce() {
      const { name, place, data } = await freshPair(world);
      // Each bridge is sent a share once it is listening, as nothing is kept for one that is not.
      const shares = [NUMBERS.slice(0, 500), NUMBERS.slice(500, 1000), NUMBERS.slice(1000)];
      const feed = async (child) => {
        const share = shares.shift();
        if (!share) return;
        await expect.poll(child.output).toContain("listening");
        await place.put(share.map(toMessage));
      };
      await crash(name, "in", async () => (await data()).includes(COUNT - 1), feed);
      expectOrderedPart(await data(), 1000);
    }

    test(
      `reach a topic ${atMostOnce ? "at most " : ""}once, and in order per key`,
      atMostOnce ? arriveAtMostOnce : arriveOnce,
    );

    test(`reach the broker ${atMostOnce ? "at most" : "at least"} once, and in order per key`, async () => {
      const { name, http, place } = await freshPair(world);
      await http.publish(NUMBERS.map((n) => ({ type: "t", key: keyOf(n), data: n })));
      await crash(name, "out", async () => (await http.ok("GET", "/groups/out")).lag === 0);
      const numbers = numbersIn(await place.messages());
      if (atMostOnce) expectOrderedPart(numbers, COUNT - 500);
      else expect(byKey([...new Set(numbers)])).toEqual(byKey(NUMBERS));
      expect(await http.ok("GET", "/groups/out")).toMatchObject({ deadLetters: 0 });
    });
  });
}
