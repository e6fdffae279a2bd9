import { expect, test } from "vitest";
import { consume } from "../../src/index.ts";
import { dataOf, httpGroup, jobs, range, useServer } from "./setup.ts";

const world = useServer();

async function withJobs(events, settings = {}) {
  const made = world.fresh();
  await made.group.join(settings);
  return { ...made, offsets: await made.http.publish(events) };
}

test("pull and ack, with figures that follow", async () => {
  const before = Date.now();
  const { group, offsets } = await withJobs(jobs(3));
  const two = await group.pull({ max: 2 });
  expect(two).toMatchObject([0, 1].map((n) => ({ offset: offsets[n], attempt: 1, event: { type: "job", data: n } })));
  const info = await group.info();
  expect(info).toMatchObject({ name: "g", lag: 3, inFlight: 2, deadLetters: 0 });
  expect(info.oldestPendingAge).toBeGreaterThan(0);
  expect(info.oldestPendingAge).toBeLessThanOrEqual(Date.now() - before);
  expect(await group.settle(two)).toEqual({ lost: [] });
  expect(await group.settle(two[0])).toEqual({ lost: [two[0].lease] });
  await group.settle(await group.pull());
  expect(await group.info()).toMatchObject({ lag: 0, inFlight: 0, acked: 3, oldestPendingAge: 0 });
});

test("a held pull is answered by the next event", async () => {
  const { http, group } = await withJobs([]);
  const held = group.pull({ wait: "15s" });
  await group.info();
  await http.publish(jobs(1));
  expect(dataOf(await held)).toEqual([0]);
});

test("numbers come back as they were written: in a delivery, a dead letter and what an ack publishes", async () => {
  const data = '{"big":9007199254740993,"fine":0.10000000000000000001}';
  const { http, group } = await withJobs(`[{"type":"job","data":${data}},{"type":"job"}]`, { types: ["job"] });
  const { text, body } = await group.request("POST", "/pull", { max: 2 });
  expect(text).toContain(data);
  const [first, second] = body.deliveries.map(({ lease }) => lease);
  const acks = `{"lease":"${first}","outcome":"reject"},{"lease":"${second}","publish":[{"type":"done",\n"data":${data}}]}`;
  await group.ok("POST", "/ack", `{"acks":[${acks}]}`);
  expect((await group.request("GET", "/dead-letters")).text).toContain(data);
  expect((await http.request("GET", "/events?type=done")).text).toContain(data);
});

test("a message that is not an event is delivered as type message", async () => {
  const { http, group } = await withJobs([]);
  const headers = { "content-type": "application/json" };
  await fetch(`${world.server.url}/v1/stream/${http.name}`, { method: "POST", headers, body: '{"plain":1}' });
  expect(await group.pull()).toMatchObject([{ event: { type: "message", data: { plain: 1 } } }]);
});

test("a lease that runs out goes to another, and the late ack is fenced off with its events", async () => {
  const { http, group } = await withJobs(jobs(1), { lease: 100 });
  const [late] = await group.pull({ member: "slow" });
  await group.join({ lease: "1m" });
  const [again] = await group.pull({ member: "next", wait: "10s" });
  expect(again.attempt).toBe(2);
  for (const how of [{ publish: [{ type: "done" }] }, { outcome: "extend" }, { outcome: "reject" }]) {
    expect(await group.settle(late, how)).toEqual({ lost: [late.lease] });
  }
  expect(await group.info()).toMatchObject({ inFlight: 1, acked: 0, deadLetters: 0 });
  expect(await http.readAll()).toHaveLength(1);
});

test("leases and the order of keys outlast a crash of the server", async () => {
  const { group } = await withJobs(
    jobs(4, (n) => `k${n % 2}`),
    { lease: "1m" },
  );
  const held = await group.pull();
  await group.settle(held[1], { outcome: "retry", delay: "1h" });
  await world.server.restart();
  expect(await group.pull()).toEqual([]);
  expect(await group.settle(held[0])).toEqual({ lost: [] });
  expect(dataOf(await group.pull())).toEqual([2]);
});

test("a failure takes back the later events of its key, so their acks cannot overtake it", async () => {
  const { group } = await withJobs(jobs(3, () => "k"));
  const run = await group.pull({ perKey: 3 });
  const acks = [{ lease: run[0].lease }, { lease: run[1].lease, outcome: "retry" }, { lease: run[2].lease }];
  expect(await group.ok("POST", "/ack", { acks })).toEqual({ lost: [run[2].lease] });
  expect((await group.pull({ perKey: 3 })).map(({ event, attempt }) => [event.data, attempt])).toEqual([
    [1, 2],
    [2, 1],
  ]);
});

test("a pull whose answer is lost is sent again, and costs its events neither time nor an attempt", async () => {
  const { http, group } = await withJobs(jobs(1), { lease: "1h" });
  let answers = 0;
  async function lossy(url, init) {
    const response = await fetch(url, init);
    if (init.body.includes("groups.pull") && ++answers === 1) throw new Error(`Lost: ${await response.text()}`);
    return response;
  }
  const attempts = [];
  const topic = world.connect({ fetch: lossy, transport: "http" }).topic(http.name);
  consume(topic, { group: "g" }, (_event, { attempt }) => attempts.push(attempt));
  await group.reaches({ acked: 1, retries: 0 });
  expect([attempts, answers > 1]).toEqual([[1], true]);
});

test("a group that retention overtakes reports the gap, and keeps what was being retried", async () => {
  const { http, topic, group, offsets } = await withJobs(jobs(10));
  await httpGroup(http, "live").join();
  await group.settle(await group.pull({ max: 1 }), { outcome: "retry" });
  await http.configure({ retention: { count: 3 } });
  await expect.poll(async () => (await http.info()).events).toBe(3);
  expect(await group.info()).toMatchObject({ missed: 6, lag: 4 });
  const { deliveries, gap } = await group.ok("POST", "/pull", { max: 10 });
  expect([dataOf(deliveries), gap]).toEqual([[0, 7, 8, 9], { missed: 6, resume: offsets[6] }]);
  expect((await group.ok("POST", "/pull")).gap).toBeUndefined();

  const gaps = [];
  consume(topic, { group: "live" }, () => {}).lifecycle.on("gap", ({ data }) => gaps.push(data.missed));
  await httpGroup(http, "live").reaches({ acked: 3, missed: 7 });
  expect(gaps).toEqual([7]);
});

test("events that retention takes from behind their key are counted as missed", async () => {
  const { http, group } = await withJobs(
    jobs(5, () => "k"),
    { lease: "1m" },
  );
  const first = await group.pull();
  await http.configure({ retention: { count: 1 } });
  await expect.poll(async () => (await http.info()).events).toBe(1);
  await group.settle(first);
  expect(await group.ok("POST", "/pull")).toMatchObject({ deliveries: [{ event: { data: 4 } }], gap: { missed: 3 } });
});

test("what compaction replaces is passed over, and is no gap", async () => {
  const { http, group } = await withJobs(
    jobs(4, () => "k"),
    { lease: "1m" },
  );
  const first = await group.pull();
  await http.configure({ compaction: true });
  await expect.poll(async () => (await http.info()).events).toBe(1);
  await group.settle(first);
  await group.settle(await group.pull());
  expect(await group.info()).toMatchObject({ acked: 2, lag: 0, missed: 0 });
});

test("seek drops leases and retries, and dead letters that will be delivered again", async () => {
  const { group, offsets } = await withJobs(jobs(4));
  const held = await group.pull();
  await group.settle([held[0], held[2]], { outcome: "reject" });
  await group.settle(held[1], { outcome: "retry", delay: "1h" });
  const figures = await group.ok("POST", "/seek", { to: offsets[0] });
  expect(figures).toMatchObject({ lag: 3, inFlight: 0, retrying: 0, deadLetters: 1 });
  expect((await group.settle(held[3])).lost).toHaveLength(1);
  expect((await group.pull()).map(({ attempt }) => attempt)).toEqual([1, 1, 1]);
  expect(await group.ok("POST", "/seek", { to: "now" })).toMatchObject({ lag: 0 });
});

test("a deleted group leaves nothing to the next of its name", async () => {
  const { group } = await withJobs(jobs(2), { record: true });
  const held = await group.pull();
  await group.settle(held[0], { outcome: "reject" });
  expect((await group.request("DELETE")).status).toBe(204);
  expect(await group.join({ lease: "1m" })).toMatchObject({ lag: 2, deadLetters: 0 });
  expect(await group.pull()).toHaveLength(2);
  expect((await group.settle(held[1])).lost).toHaveLength(1);
  expect([(await group.deadLetters()).deadLetters, (await group.ok("GET", "/deliveries")).total]).toEqual([[], 0]);
});

test("a held pull ends when its topic is deleted", async () => {
  const { http } = await withJobs([]);
  using socket = await http.socket();
  const held = socket.call({ op: "groups.pull", group: "g", wait: "15s" });
  await socket.call({ op: "listen" });
  await http.ok("DELETE");
  await socket.call({ op: "listen" });
  expect(socket.of("reply").map(({ ref }) => ref)).toEqual([2, 1, 3]);
  expect((await held).error.code).toBe("not_found");
});

test("a silent member's events do not go to the pull that it left waiting", async () => {
  const { http, group } = await withJobs(jobs(1), { lease: "2s" });
  using socket = await http.socket();
  const frame = { op: "groups.pull", group: "g", member: "gone", wait: "15s" };
  const replies = await Promise.all([socket.call(frame), socket.call(frame)]);
  expect(replies.map(({ result }) => result.deliveries.length)).toEqual([1, 0]);
  expect(await group.pull({ wait: "15s" })).toMatchObject([{ attempt: 2 }]);
});

test("settings are merged, and null resets one", async () => {
  const { group } = await withJobs([], { lease: "1m", retry: { attempts: "Infinity" } });
  const { settings } = await group.join({ lease: null, record: true });
  expect(settings).toEqual({ retry: { attempts: "Infinity" }, record: true });
});

test.each(["__proto__", "a/b %2F?", "'; DROP TABLE groups; --", "名前"])("a group may be named %s", async (name) => {
  const { http } = await withJobs(jobs(1));
  expect(await httpGroup(http, name).join()).toMatchObject({ name, lag: 1 });
  expect(await httpGroup(http, name).pull()).toHaveLength(1);
});

test("a pull of large events stops at about a megabyte", async () => {
  const { group } = await withJobs(range(6).map(() => ({ type: "job", data: "x".repeat(400_000) })));
  expect(await group.pull()).toHaveLength(3);
});

test.each([
  ["PUT", "", { retries: 3 }, 'has no "retries"'],
  ["PUT", "", { retry: { backoff: "wild" } }, "retry.backoff"],
  ["PUT", "", { lease: 5 }, "lease must be"],
  ["PUT", "", { types: [] }, "types must be"],
  ["PUT", "", { rateLimit: { limit: 1 } }, "needs per"],
  ["POST", "/pull", { max: 1001 }, "max must be"],
  ["POST", "/pull", { limit: 5 }, 'no "limit"'],
  ["POST", "/pull", { wait: "soon" }, "wait must be"],
  ["POST", "/ack", { acks: "all" }, "The body must be"],
  ["POST", "/ack", { acks: [{ lease: 1 }] }, "lease must be"],
  ["POST", "/ack", { acks: [{ lease: "x", outcome: "nack" }] }, "outcome must be"],
  ["POST", "/ack", { acks: [{ lease: "x", outcome: "fail", publish: [{ type: "a" }] }] }, "ack with events"],
  ["POST", "/ack", { acks: range(1001).map(() => ({ lease: "x" })) }, "up to 1000"],
  ["POST", "/seek", {}, "to must be"],
  ["GET", "/dead-letters?since=monday", undefined, "since must be"],
  ["GET", "/deliveries?status=ok", undefined, "status must be"],
  ["POST", "/dead-letters/discard", {}, "Say which"],
  ["POST", "/dead-letters/discard", { all: true, typ: "a" }, 'no "typ"'],
  ["POST", "/dead-letters/replay", { ids: [null] }, "id must be"],
])("%s %s refuses bad input (%#)", async (method, path, body, cause) => {
  const { group } = await withJobs([]);
  const answer = await group.request(method, path, body);
  expect([answer.status, answer.body.detail]).toEqual([400, expect.stringContaining(cause)]);
});

test("a topic takes a thousand groups and no more", async () => {
  const { http, group } = world.fresh();
  await group.join();
  using socket = await http.socket();
  for (const n of range(999)) await socket.call({ op: "groups.join", group: `g${n}` });
  expect((await httpGroup(http, "more").request("PUT", "", {})).body.code).toBe("limit_exceeded");
  await group.join({ lease: "1m" });
});

test("asking about a group, or failing to create one, stores nothing", async () => {
  const { http, group } = world.fresh();
  expect(await http.ok("GET", "/groups")).toEqual({ groups: [] });
  expect((await group.request("POST", "/pull")).body.detail).toContain('has no group "g"');
  expect((await group.request("PUT", "", { from: "1111111111111111_0000000000000009" })).body.code).toBe("gap");
  expect((await http.request("GET")).status).toBe(404);
});
