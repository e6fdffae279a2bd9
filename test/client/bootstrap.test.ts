import { expect, test } from "vitest";
import { collect, numbered, range, useServer } from "./fixture.ts";

const setUp = useServer();

/** A topic with events 0 to 9, of type `a` if even and `b` if odd, and a subscription that has had all of `a`. */
async function afterFirstRelease() {
  const world = await setUp();
  await world.log.publish(range(10).map((data) => ({ type: data % 2 ? "b" : "a", data })));
  const { client, topic } = world.open();
  await topic.subscribe({ name: "s", from: "start", types: ["a"] }).ready;
  await client.close();
  world.proxy.requests.length = 0;
  return world;
}

const BOTH = { name: "s", from: "start", types: ["a", "b"] };

test("a type that a release adds gets its history, and only that, once, with progress", async () => {
  const { open, log, proxy } = await afterFirstRelease();
  await log.publish([...numbered([10], "a"), ...numbered([11], "b")]);
  const subscription = open().topic.subscribe(BOTH);
  const [seen, progress] = [collect(subscription), collect(subscription.lifecycle, "bootstrap")];
  expect(subscription.bootstrap.status).toBe("pending");
  await subscription.ready;
  expect(seen).toEqual([1, 3, 5, 7, 9, 10, 11]);
  expect(new URLSearchParams(proxy.requests.find((line) => line.includes("events"))).getAll("type")).toEqual(["b"]);
  expect(progress).toContainEqual(expect.objectContaining({ status: "running", handled: 2, total: 5 }));
  expect(subscription.bootstrap).toMatchObject({ status: "done", handled: 5, total: 5 });
  await subscription.close();
  const next = open().topic.subscribe(BOTH);
  const again = collect(next);
  await next.ready;
  expect([again, next.bootstrap.status]).toEqual([[], "done"]);
});

test("a pattern that overlaps what was covered repeats nothing", async () => {
  const subscription = (await afterFirstRelease()).open().topic.subscribe({ name: "s" });
  const seen = collect(subscription);
  await subscription.ready;
  expect(seen).toEqual([1, 3, 5, 7, 9]);
});

test("a bootstrap that is interrupted resumes where it was", async () => {
  const { open } = await afterFirstRelease();
  const first = open();
  const interrupted = first.topic.subscribe(BOTH);
  await new Promise((stuck) => interrupted.on("b", ({ data }) => data === 5 && new Promise(() => stuck())));
  await first.client.close();
  const subscription = open().topic.subscribe(BOTH);
  const seen = collect(subscription);
  await subscription.ready;
  expect([seen, subscription.bootstrap]).toMatchObject([[5, 7, 9], { status: "done", handled: 5, total: 5 }]);
});

test("a manual bootstrap waits, lets live events through, shows a failure and can be started again", async () => {
  const { open } = await afterFirstRelease();
  let isBroken = false;
  const problem = { code: "forbidden", detail: "Not now", retryable: false };
  const { topic } = open({
    fetch: async (url, init) =>
      isBroken && !url.includes("type=a") ? Response.json(problem, { status: 403 }) : fetch(url, init),
  });
  const subscription = topic.subscribe({ ...BOTH, bootstrap: "manual" });
  const seen = collect(subscription);
  await topic.publish("b", 11);
  await expect.poll(() => seen).toEqual([11]);
  expect(subscription.bootstrap.status).toBe("pending");
  isBroken = true;
  await expect(subscription.bootstrap.start()).rejects.toMatchObject({ code: "forbidden" });
  expect(subscription.bootstrap).toMatchObject({ status: "failed", error: { code: "forbidden" } });
  isBroken = false;
  await subscription.bootstrap.start();
  expect([seen, subscription.bootstrap.status]).toEqual([[11, 1, 3, 5, 7, 9], "done"]);
});

test("a type that was dropped and comes back gets only what it missed", async () => {
  const { open, log } = await afterFirstRelease();
  await log.publish([...numbered([10], "a"), ...numbered([11], "b")]);
  const only = open().topic.subscribe({ ...BOTH, types: "b" });
  await only.ready;
  await only.close();
  const subscription = open().topic.subscribe(BOTH);
  const seen = collect(subscription);
  await subscription.ready;
  expect(seen).toEqual([10]);
});

test("a cached log replays with no server, and only the rest is fetched", async () => {
  const { open, log, proxy } = await setUp();
  const options = { from: "start", cache: true };
  await log.publish(numbered(range(3)));
  const first = open();
  const filling = first.topic.subscribe(options);
  filling.on("n", (event) => Object.assign(event.attributes, { data: "changed by a listener" }));
  await filling.ready;
  const [offset] = await log.publish(numbered([3]));
  await expect.poll(() => filling.offset).toBe(offset);
  await first.client.close();
  await log.publish(numbered([4]));
  proxy.refuse();
  proxy.requests.length = 0;
  const seen = collect(open().topic.subscribe(options));
  await expect.poll(() => seen).toEqual(range(4));
  proxy.restore();
  await expect.poll(() => seen).toEqual(range(5));
  expect(proxy.requests.find((line) => line.includes("events"))).toContain(`after=${offset}`);
});

test("a cache stops growing at its bound, and the rest is fetched", async () => {
  const { open, log, proxy } = await setUp();
  const large = (n) => ({ type: "n", data: { n, padding: "x".repeat(500_000) } });
  for (const from of [0, 7, 14, 21, 28]) await log.publish(range(7, from).map(large));
  await open().topic.subscribe({ from: "start", cache: true }).ready;
  proxy.refuse();
  const { refused } = proxy;
  const subscription = open({ transport: "http" }).topic.subscribe({ from: "start", cache: true });
  const seen = [];
  subscription.on("n", ({ data }) => seen.push(data.n));
  await expect.poll(() => seen.length > 0 && proxy.refused > refused).toBe(true);
  expect(seen.length).toBeLessThan(34);
  proxy.restore();
  await subscription.ready;
  expect(seen).toEqual(range(35));
});

test("a cache of a log that is gone is dropped, with a gap, and the new log is cached in its place", async () => {
  const { open, log, proxy } = await setUp();
  async function replay(until) {
    const { client, topic } = open();
    const subscription = topic.subscribe({ from: "start", cache: true });
    const [seen, gaps] = [collect(subscription), collect(subscription.lifecycle, "gap")];
    await expect.poll(() => seen).toContain(until);
    await client.close();
    return [seen, gaps.length];
  }
  await log.publish(numbered(["old"]));
  await replay("old");
  await log.ok("DELETE");
  await log.publish(numbered(["new"]));
  expect(await replay("new")).toEqual([["old", "new"], 1]);
  expect(await replay("new")).toEqual([["new"], 0]);
  proxy.refuse();
  expect(await replay("new")).toEqual([["new"], 0]);
});
