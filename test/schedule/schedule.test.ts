import { expect, test } from "vitest";
import { cancelScheduled, consume, listScheduled } from "../../src/index.ts";
import { PASS_EVENTS } from "../../worker/features/schedule/limits.ts";
import { dataOf, range, useServer } from "../groups/setup.ts";

const world = useServer();
const at = (time, data, more = {}) => ({ type: "job", data, deliverat: new Date(time).toISOString(), ...more });
const logged = async (http) => (await http.readAll()).map(({ data }) => data);
const HOUR = 3_600_000;

/** Runs `steps` on a new topic, with a time that is still ahead when they end. A slow machine gets a later one. */
async function before(steps) {
  for (let margin = 1000; ; margin *= 3) {
    const made = { ...world.fresh(), due: Date.now() + margin };
    await steps(made);
    if (Date.now() < made.due) return made;
  }
}

test("events are appended when due, in the order of their times, and never early", async () => {
  const { http, topic, due } = await before(async ({ http, due }) => {
    await http.publish(at(due + HOUR, "far"));
    await http.publish([400, 0, 200].map((ms) => at(due + ms, due + ms)));
  });
  const early = [];
  consume(topic, { group: "g" }, ({ data }) => early.push(Date.now() < data));
  await expect.poll(() => early).toEqual([false, false, false]);
  expect(await logged(http)).toEqual([due, due + 200, due + 400]);
  expect(dataOf((await listScheduled(topic)).scheduled)).toEqual(["far"]);
});

test("a delay keeps the event's id, key, trace and numbers, and a time in the past appends at once", async () => {
  const { http, topic } = world.fresh();
  const attributes = { traceparent: `00-${"a".repeat(32)}-${"b".repeat(16)}-01`, baggage: "tenant=1" };
  expect((await topic.publish("job", 0, { deliverAt: new Date(0) })).offset).toBeDefined();
  const { id } = await topic.publish("job", 1, { delay: "1s", key: "k", attributes });
  await http.publish(JSON.stringify(at(Date.now() + 1000, "N")).replace('"N"', "9007199254740993"));
  await expect.poll(() => http.readAll()).toHaveLength(3);
  const { text, body } = await http.request("GET", "/events");
  expect(body.events.find(({ data }) => data === 1)).toMatchObject({ id, partitionkey: "k", ...attributes });
  expect(text).toContain("9007199254740993");
  expect(text).not.toContain("deliverat");
});

test("over HTTP a delay is added to the server's clock, and is not stored", async () => {
  const { http, topic } = world.fresh();
  const asked = Date.now();
  expect(await http.publish({ type: "job", delay: "1h" })).toEqual([null]);
  const [{ deliverAt, event }] = (await listScheduled(topic)).scheduled;
  expect(Math.abs(Date.parse(deliverAt) - asked - HOUR)).toBeLessThan(60_000);
  expect(event).not.toHaveProperty("delay");
  for (const wrong of [{ delay: "soon" }, { delay: "9999999d" }, { delay: "1h", deliverAt }]) {
    expect((await http.request("POST", "/events", { type: "job", ...wrong })).body.detail).toMatch(/delay/);
  }
  expect(await logged(http)).toEqual([]);
});

test("they are listed by type and key, a page at a time, the soonest first", async () => {
  const { http, topic } = world.fresh();
  expect(await listScheduled(topic)).toEqual({ scheduled: [], total: 0 });
  const base = Date.now() + HOUR;
  const more = (n) => ({ type: n % 2 ? "mail.send" : "job", partitionkey: `k${n % 3}` });
  await http.publish([5, 4, 2, 3, 0, 1].map((n) => at(base + (n >> 1), n, more(n))));
  const first = await listScheduled(topic, { limit: 3 });
  const second = await listScheduled(topic, { limit: 3, after: first.next });
  expect([dataOf(first.scheduled), dataOf(second.scheduled), second.next]).toEqual([[0, 1, 2], [3, 5, 4], undefined]);
  expect(first).toMatchObject({ total: 6, scheduled: { 0: { deliverAt: new Date(base).toISOString() } } });
  expect(dataOf((await listScheduled(topic, { type: "mail.*", key: "k0" })).scheduled)).toEqual([3]);
});

test("a cancelled event is never appended, and its id can be used again", async () => {
  const { http, topic } = world.fresh();
  await topic.publish("job", "first", { id: "..", delay: "1h" });
  await topic.publish("job", "duplicate", { id: "..", delay: "1h" });
  expect((await listScheduled(topic)).total).toBe(1);
  expect([await cancelScheduled(topic, ".."), await cancelScheduled(topic, "..")]).toEqual([true, false]);
  await topic.publish("job", "second", { id: "..", delay: 300 });
  await expect.poll(() => logged(http)).toEqual(["second"]);
  expect(await cancelScheduled(topic, "..")).toBe(false);
  expect((await topic.publish("job", "duplicate", { id: ".." })).offset).toBe((await http.info()).tail);
  expect([await logged(http), (await listScheduled(topic)).total]).toEqual([["second"], 0]);
});

test("when more fall due than one pass handles, all are appended", async () => {
  const count = 2.5 * PASS_EVENTS;
  const { http } = await before(({ http, due }) => http.publish(range(count).map((n) => at(due, n))));
  await expect.poll(async () => (await http.info()).events, { interval: 200, timeout: 40_000 }).toBe(count);
  expect(await logged(http)).toEqual(range(count));
});

test("one that falls due during hibernation wakes the topic, and reaches a socket", async () => {
  let socket;
  await before(async ({ http, due }) => {
    socket?.close();
    socket = await http.socket();
    await socket.call({ op: "listen" });
    await http.publish(at(due, 1));
    await world.server.evict(http.name);
  });
  await expect.poll(() => socket.events()).toMatchObject([{ data: 1 }]);
  socket.close();
});

test("one that falls due while the server is down is appended after the restart, once", async () => {
  const { http, topic, due } = await before(async ({ http, due }) => {
    await http.publish(at(due, 1));
    await world.server.kill();
    if (Date.now() >= due - 50) await world.server.restart();
  });
  await expect.poll(Date.now).toBeGreaterThan(due);
  await world.server.restart();
  await expect.poll(() => logged(http)).toEqual([1]);
  await world.server.restart();
  await http.publish(at(Date.now() + 300, 2));
  await expect.poll(() => logged(http)).toEqual([1, 2]);
  expect((await listScheduled(topic)).total).toBe(0);
});

test("on a keyed topic it takes its key's next version when it is appended", async () => {
  const { http, topic } = world.fresh();
  await http.configure({ keyed: true });
  await topic.publish("job", 1, { key: "k", delay: 300 });
  await expect.poll(() => logged(http)).toEqual([1]);
  await expect(topic.publish("job", 2, { key: "k", expectedVersion: 1 })).resolves.toBeDefined();
  await expect(topic.publish("job", 3, { key: "k", expectedVersion: 2, delay: 300 })).rejects.toThrow(
    "expectedVersion",
  );
});

test("a batch that is refused schedules nothing, and bad queries say why", async () => {
  const { http, topic } = world.fresh();
  await http.ok("PUT", "/schemas/job", { schema: { type: "number" } });
  const later = Date.now() + HOUR;
  expect((await http.request("POST", "/events", [at(later, 1), at(later, "text")])).status).toBe(422);
  expect((await listScheduled(topic)).total).toBe(0);
  await expect(listScheduled(topic, { after: "x" })).rejects.toThrow("after must be");
  await expect(cancelScheduled(topic, "")).rejects.toThrow("id must be");
});
