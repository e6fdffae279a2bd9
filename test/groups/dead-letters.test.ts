import { expect, test } from "vitest";
import { consume, consumerGroup } from "../../src/index.ts";
import { dataOf, httpGroup, jobs, range, useServer } from "./setup.ts";

const world = useServer();
const laterThanNow = async () => {
  const now = Date.now();
  await expect.poll(Date.now).toBeGreaterThan(now + 1);
  return new Date(now + 1).toISOString();
};

async function withDeadLetters(events, errorOf = (_event) => "boom") {
  const made = world.fresh();
  await made.group.join({ lease: "1m" });
  await made.http.publish(events);
  const pull = () => made.group.pull({ max: 1000, member: "m" });
  for (let held = await pull(); held.length > 0; held = await pull()) {
    const acks = held.map(({ lease, event }) => ({ lease, outcome: "reject", error: errorOf(event) }));
    await made.group.ok("POST", "/ack", { acks });
  }
  return { ...made, admin: consumerGroup(made.topic, "g") };
}

test("they are listed by type, error text and time, a page at a time, and counted by error", async () => {
  const types = ["order.placed", "order.shipped", "user.joined"];
  const events = range(9).map((n) => ({ type: types[n % 3], data: n }));
  const { http, group, admin } = await withDeadLetters(events, ({ data }) =>
    data < 6 ? "SMTP 100% down" : "it's_odd",
  );
  const middle = await laterThanNow();
  await http.publish(jobs(1, undefined, 9));
  await group.settle(await group.pull(), { outcome: "reject" });
  const found = async (query) => dataOf((await admin.deadLetters(query)).deadLetters);

  expect(await found({ type: "user.joined" })).toEqual([2, 5, 8]);
  expect(await found({ type: "order.*", error: "smtp" })).toEqual([0, 1, 3, 4]);
  expect(await found({ error: "%" })).toEqual(range(6));
  expect(await found({ error: "'s_" })).toEqual([6, 7, 8]);
  expect(await found({ since: middle })).toEqual([9]);
  expect(await found({ until: middle, member: "m" })).toEqual(range(9));
  expect(await found({ reason: "exhausted" })).toEqual([]);
  const first = await admin.deadLetters({ type: "order.*", limit: 4 });
  const second = await admin.deadLetters({ type: "order.*", limit: 4, after: first.next });
  expect([first.total, dataOf(second.deadLetters), second.total, second.next]).toEqual([6, [6, 7], 6, undefined]);
  expect(await admin.errors({ until: middle })).toEqual([
    { error: "SMTP 100% down", count: 6 },
    { error: "it's_odd", count: 3 },
  ]);
});

test("retention does not take one, and a replay goes to its group alone", async () => {
  const { http, group, admin } = await withDeadLetters([{ type: "job", data: 0, baggage: "a=1" }]);
  const other = httpGroup(http, "other");
  await http.configure({ retention: { age: 1 } });
  await expect.poll(async () => (await http.info()).events).toBe(0);
  await other.join();
  const [letter] = (await admin.deadLetters()).deadLetters;
  expect(await admin.replay([letter.id])).toBe(1);
  expect(await admin.replay([letter.id])).toBe(0);
  const again = await group.pull();
  expect(again).toMatchObject([{ attempt: 1, offset: letter.offset, event: letter.event }]);
  expect(letter.event.baggage).toBe("a=1");
  await group.settle(again);
  expect(await group.info()).toMatchObject({ deadLetters: 0, retrying: 0, lag: 0, acked: 1, missed: 0 });
  expect([await other.pull(), await http.readAll()]).toEqual([[], []]);
});

test("a replay waits for its key's event in flight, then goes before the rest", async () => {
  const { http, group, admin } = await withDeadLetters(jobs(2, () => "k"));
  await http.publish(jobs(2, () => "k", 2));
  let held = await group.pull();
  await admin.replay("all");
  expect(await group.pull()).toEqual([]);
  const order = [];
  for (; held.length > 0; held = await group.pull()) {
    order.push(...dataOf(held));
    await group.settle(held);
  }
  expect(order).toEqual([2, 0, 1, 3]);
});

test("replay and discard take a filter, and more than one request's worth", async () => {
  const { topic, group, admin } = await withDeadLetters(jobs(1300), ({ data }) => (data < 1100 ? "outage" : "junk"));
  expect(await admin.replay({ error: "outage" })).toBe(1100);
  expect(await admin.discard("all")).toBe(200);
  consume(topic, { group: "g" }, () => {});
  await group.reaches({ acked: 1100, lag: 0, deadLetters: 0, retrying: 0 });
});

test("an event that keeps killing members is quarantined, without those that came with it, and can be released", async () => {
  const { http, topic, group } = world.fresh();
  await group.join({ lease: 100, quarantineAfter: 3, retry: { attempts: 1 } });
  await http.publish(jobs(5));
  for (const life of range(2)) {
    await group.reaches({ inFlight: 0 });
    expect(await group.pull({ member: `life-${life}` })).toHaveLength(5);
  }
  await group.reaches({ inFlight: 0 });
  for (const n of range(5)) {
    await group.join({ lease: n === 4 ? 100 : "1m" });
    const held = await group.pull({ member: "last" });
    expect(dataOf(held)).toEqual([n]);
    if (n === 4) break;
    expect(await group.pull({ member: "last" })).toEqual([]);
    await group.settle(held);
  }
  await group.reaches({ acked: 4, deadLetters: 1, quarantined: 1, lag: 0 });
  const admin = consumerGroup(topic, "g");
  expect((await admin.deadLetters()).deadLetters).toMatchObject([
    { reason: "quarantined", attempts: 3, member: "last", event: { data: 4 } },
  ]);
  await admin.replay({ reason: "quarantined" });
  consume(topic, { group: "g", lease: "1m" }, () => {});
  await group.reaches({ acked: 5, deadLetters: 0, quarantined: 0 });
});

test("a type's quarantineAfter comes before the group's", async () => {
  const { http, group } = world.fresh();
  await http.ok("PUT", "/schemas/job", { handling: { quarantineAfter: 1 } });
  await group.join({ lease: 100, quarantineAfter: 3 });
  await http.publish([...jobs(1), { type: "other" }]);
  await group.pull();
  await group.reaches({ quarantined: 1, retrying: 1 });
  expect((await group.deadLetters()).deadLetters).toMatchObject([{ event: { type: "job" } }]);
});

test("deliveries are recorded on request, with filters, paging, a count and pruning", async () => {
  const { http, topic, group } = world.fresh();
  const admin = consumerGroup(topic, "g");
  const traceId = "c".repeat(32);
  await group.join({ retry: { attempts: 2, delay: 0 } });
  await http.publish(jobs(1));
  await group.settle(await group.pull());
  expect((await admin.deliveries()).total).toBe(0);

  await admin.configure({ record: true });
  await http.publish([...jobs(3), { type: "bad", id: "b", traceparent: `00-${traceId}-${"d".repeat(16)}-01` }]);
  const held = await group.pull({ member: "m" });
  await group.settle(held.slice(0, 3), { duration: 12 });
  await group.settle(held[3], { outcome: "fail", error: "first" });
  await group.settle(await group.pull({ member: "m" }), { outcome: "fail", error: "second" });
  expect((await admin.deliveries({ traceId })).deliveries).toMatchObject([
    {
      status: "exhausted",
      attempt: 2,
      error: "second",
      eventId: "b",
      type: "bad",
      member: "m",
      offset: held[3].offset,
    },
    { status: "failed", attempt: 1, error: "first" },
  ]);
  const first = await admin.deliveries({ status: "acked", limit: 2 });
  const second = await admin.deliveries({ status: "acked", limit: 2, after: first.next });
  expect([first.total, second.next]).toEqual([3, undefined]);
  expect(second.deliveries).toMatchObject([{ offset: held[0].offset, duration: 12 }]);
  expect((await admin.deliveries({ eventId: "b", error: "FIRST" })).total).toBe(1);

  await world.server.sql(http.name, "UPDATE group_records SET time = time - 90000000 WHERE status = 'acked'");
  const before = await laterThanNow();
  await expect(admin.prune({ before })).rejects.toThrow("add force");
  expect(await admin.prune()).toBe(3);
  expect(await admin.prune({ before, force: true })).toBe(2);
  expect((await admin.deliveries()).total).toBe(0);
});
