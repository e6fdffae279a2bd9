// A stream's TTL or fixed expiry, and the writes that are not plain appends.
import { describe, expect, test } from "vitest";
import { jobs } from "../groups/setup.ts";
import { expectProblem, JSON_BODY, streamOf } from "../worker/serve.ts";
import { useClockedServer } from "./clocked.ts";

const world = useClockedServer();
const MINUTE = 60_000;
const HOUR = 60 * MINUTE;

async function expiring(headers = { "stream-ttl": "3600" }) {
  const { http, group } = world.fresh();
  const stream = streamOf(world.server, http.name);
  expect((await stream.request("PUT", { ...JSON_BODY, ...headers })).status).toBe(201);
  // A HEAD does not restart a TTL.
  return { http, group, stream, exists: async () => (await stream.request("HEAD")).status === 200 };
}

const dueIn = (delay) => ({ type: "later", id: "later", deliverat: world.timeIn(delay) });

async function publishFrame(http, event) {
  using socket = await http.socket();
  return (await socket.call({ op: "publish", producer: "p", seq: 1 }, [event])).result.outcomes[0];
}

describe("a TTL starts again at", () => {
  const WRITES = {
    // It is cancelled at once, as an event that waits would keep the stream whatever its TTL.
    "a scheduled event": async ({ http }) => {
      await http.publish(dueIn(MINUTE));
      await http.ok("DELETE", "/scheduled?id=later");
    },
    "a scheduled event in a frame": async ({ http }) => {
      await publishFrame(http, dueIn(MINUTE));
      await http.ok("DELETE", "/scheduled?id=later");
    },
    "a snapshot": ({ http }) => http.ok("PUT", "/snapshots?key=k&name=s&version=1", "1"),
    "an ack": ({ group }, leased) => group.settle(leased),
    "a rejection": ({ group }, leased) => group.settle(leased, { outcome: "reject" }),
  };

  test.each(Object.keys(WRITES))("%s", async (write) => {
    const topic = await expiring();
    await topic.http.configure({ keyed: true });
    await topic.http.publish(jobs(1, () => "k"));
    await topic.group.join({ lease: "12h" });
    const leased = await topic.group.pull();
    await world.pass(40 * MINUTE);
    await WRITES[write](topic, leased);
    await world.pass(40 * MINUTE);
    expect(await topic.exists()).toBe(true);
    await world.pass(40 * MINUTE);
    expect(await topic.exists()).toBe(false);
  });
});

test("a write that is refused does not restart a TTL", async () => {
  const { http, exists } = await expiring();
  await http.configure({ strict: true });
  await world.pass(40 * MINUTE);
  expect((await http.request("POST", "/events", dueIn(MINUTE))).status).toBe(422);
  await world.pass(40 * MINUTE);
  expect(await exists()).toBe(false);
});

test("a cancel that finds nothing does not restart a TTL", async () => {
  const { http, exists } = await expiring();
  await world.pass(40 * MINUTE);
  expect(await http.ok("DELETE", "/scheduled?id=later")).toEqual({ cancelled: false });
  await world.pass(40 * MINUTE);
  expect(await exists()).toBe(false);
});

test("a TTL does not run out while a scheduled event waits, and does once that is cancelled", async () => {
  const { http, exists } = await expiring();
  await http.publish(dueIn(24 * HOUR));
  await world.pass(2 * HOUR);
  expect(await exists()).toBe(true);
  await world.server.evict(http.name);
  await world.pass(2 * HOUR);
  expect(await http.ok("DELETE", "/scheduled?id=later")).toEqual({ cancelled: true });
  await world.pass(2 * HOUR);
  expect(await exists()).toBe(false);
});

test("an event that is due after the TTL is appended, and then the stream expires", async () => {
  const { http, exists } = await expiring({ "stream-ttl": "2" });
  await http.publish(dueIn(2500));
  using socket = await http.socket();
  await socket.call({ op: "listen" });
  await expect.poll(socket.events).toMatchObject([{ id: "later" }]);
  await expect.poll(exists).toBe(false);
});

describe("with a fixed expiry", () => {
  const open = () => expiring({ "stream-expires-at": world.timeIn(HOUR) });

  test("an event cannot be scheduled past it, by any way in", async () => {
    const { http, group, stream } = await open();
    const late = dueIn(2 * HOUR);
    expectProblem(await http.request("POST", "/events", [...jobs(1), late]), 400, "invalid_event");
    expect(await publishFrame(http, late)).toMatchObject({ error: { code: "invalid_event", retryable: false } });
    const cloudEvent = JSON.stringify({ ...late, specversion: "1.0", source: "/test" });
    expectProblem(await stream.request("POST", JSON_BODY, cloudEvent), 400, "invalid_event");
    await http.publish(jobs(1));
    await group.join();
    const { refused } = await group.settle(await group.pull(), { publish: [late] });
    expect(refused).toMatchObject([{ error: expect.stringContaining("invalid_event") }]);
    expect(await http.ok("GET", "/scheduled")).toMatchObject({ total: 0 });
    expect(await http.info()).toMatchObject({ events: 1 });
  });

  test("one can be scheduled before it, and does not put it off", async () => {
    const { http, exists } = await open();
    expect(await http.publish(dueIn(59 * MINUTE))).toEqual([null]);
    await world.pass(61 * MINUTE);
    expect(await exists()).toBe(false);
  });
});
