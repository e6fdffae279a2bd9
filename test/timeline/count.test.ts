import { describe, expect, test } from "vitest";
import { countEvents, erase } from "../../src/index.ts";
import { collect, numbered, range } from "../client/fixture.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";

const setUp = useTopics();
const said = (count, type = "said") => range(count).map((n) => ({ type, key: `k${n % 4}`, data: "a secret" }));
const reaches = (value, state) => expect.poll(() => value.state).toBe(state);

/** A `WebSocket` class that keeps the text of each frame that it is sent. */
function spied(frames) {
  return class extends WebSocket {
    constructor(...given) {
      super(...given);
      this.addEventListener("message", ({ data }) => frames.push(data));
    }
  };
}

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test("it counts by type and key past an offset, stops at max, stays live, and downloads no event", async () => {
    const { log, user, socket } = await setUp(layout, {});
    await socket();
    await log.publish(said(5));
    const { tail: after } = await log.info();
    await log.publish([...said(8), ...said(3, "left")]);
    const frames = [];
    const { topic } = user("ann", { WebSocket: spied(frames) });
    const options = [{}, { after }, { after, types: "said" }, { after, key: "k1" }, { after, max: 12 }];
    const counts = options.map((each) => countEvents(topic, each));
    const states = () => counts.map(({ state }) => state);
    const heard = [];
    counts[2].subscribe((count) => heard.push(count));
    await Promise.all(counts.map(({ ready }) => ready));
    expect(states()).toEqual([16, 11, 8, 3, 11]);
    await log.publish(said(4));
    await expect.poll(states).toEqual([20, 15, 12, 4, 12]);
    expect([heard[0], heard[1], heard.at(-1)]).toEqual([0, 8, 12]);
    expect(frames.join()).toContain('"count":');
    expect(frames.join()).not.toContain("a secret");
  });
});

test("it neither takes pages from a subscription on its socket, nor ends with it", async () => {
  const { log, user } = await setUp("plain");
  const frames = [];
  const { topic } = user("ann", { WebSocket: spied(frames) });
  const feed = topic.subscribe();
  const seen = collect(feed);
  await feed.ready;
  const count = countEvents(topic);
  await count.ready;
  await log.publish(numbered(["live"]));
  await expect.poll(() => [count.state, seen]).toEqual([1, ["live"]]);
  expect(frames.join()).toContain('"data":"live"');
  await feed.close();
  await topic.publish("n");
  await log.publish(numbered(["later"]));
  await reaches(count, 3);
  expect(frames.join()).not.toContain("later");
});

test.each(["auto", "http"])("over the transport %s, it outlasts an absence and a crash", async (transport) => {
  const { log, user, server } = await setUp("plain");
  const { topic, client, errors } = user("ann", { transport });
  const count = countEvents(topic, { types: "said" });
  await count.ready;
  await log.publish(said(1));
  await reaches(count, 1);
  client.disconnect();
  await log.publish(said(2));
  client.reconnect();
  await reaches(count, 3);
  await server.restart();
  await log.publish(said(1));
  await reaches(count, 4);
  expect(errors).toEqual([]);
});

test("events that have left the log are no longer counted", async () => {
  const { log, user } = await setUp("plain");
  const [after] = await log.publish(said(9));
  const count = countEvents(user("ann").topic, { after });
  await reaches(count, 8);
  await erase(user("admin").topic, { key: "k3" });
  await reaches(count, 6);
  const leaves = async (settings, kept) => {
    await log.configure(settings);
    await expect.poll(async () => (await log.info()).events).toBe(kept);
    await log.publish({ type: "n" });
  };
  await leaves({ compaction: true }, 3);
  await reaches(count, 4);
  await leaves({ retention: { count: 2 } }, 2);
  await expect.poll(() => count.state).toBeLessThan(4);
  await log.ok("DELETE");
  await reaches(count, 0);
  await log.publish(said(2));
  await reaches(count, 2);
});

test("a filtered count goes on past what one call looks through", async () => {
  const { log, user } = await setUp("plain");
  const long = range(20).map(() => ({ type: "long", data: "x".repeat(100_000) }));
  for (const _ of range(5)) await log.publish([...long, ...said(1)]);
  expect(await log.ok("GET", "/count?type=said")).toMatchObject({ count: 4, upToDate: false });
  const count = countEvents(user("ann").topic, { types: "said" });
  await count.ready;
  expect(count.state).toBe(5);
});

test("with no right it fails, and bad options are refused by name", async () => {
  const { user, log } = await setUp("plain");
  const { topic, errors } = user("bob", { grants: { publish: ["**"] } });
  const count = countEvents(topic);
  await expect(count.ready).rejects.toMatchObject({ code: "forbidden" });
  expect([count.error.code, errors.length]).toEqual(["forbidden", 1]);
  expect(() => countEvents(topic, { max: 0 })).toThrow("max must be");
  expect(() => countEvents(topic, { after: "yesterday" })).toThrow("is not an offset");
  expect((await log.request("GET", "/count?limit=1")).body.detail).toContain('no "limit"');
});
