import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join as joinPath } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { numbered, range } from "../client/fixture.ts";
import { launchProfile } from "../support/browser.ts";
import { chromiumTest, inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();

test("after a reload, a tab gets exactly what it missed, and what it queued is sent in order", async () => {
  const { open, log, proxy, logged } = await setUp();
  const tab = await open(() => follow({ name: "s" }));
  await log.publish(numbered([0, 1]));
  await inTab(tab, () => seen).toEqual([0, 1]);
  proxy.refuse();
  await tab.evaluate(async () => {
    for (const n of [3, 4]) await topic.enqueue("n", n);
  });
  await tab.reload();
  await log.publish(numbered([2]));
  proxy.restore();
  await tab.evaluate(() => join());
  await expect.poll(logged).toEqual(range(5));
  await tab.evaluate(() => follow({ name: "s" }));
  expect(await tab.evaluate(() => seen)).toEqual([2, 3, 4]);
});

chromiumTest("offsets, outbox and state outlast a restart of the browser and of the server", async () => {
  const { open, log, proxy, server } = await setUp();
  const folder = await mkdtemp(joinPath(tmpdir(), "tidelog-profile-"));
  let profile = await launchProfile(folder);
  onTestFinished(() => profile.close().then(() => rm(folder, { recursive: true, force: true, maxRetries: 3 })));
  const start = () => {
    follow({ name: "s", from: "start" });
    globalThis.sum = Tidelog.project(topic, { name: "sum", initial: 0, reduce: (total, { data }) => total + data });
    return sum.loaded;
  };
  await log.publish(numbered([1, 2]));
  const before = await open(start, undefined, profile);
  await before.evaluate(() => Promise.all([subscription.ready, sum.ready]));
  proxy.refuse();
  await before.evaluate(() => topic.enqueue("n", 8));
  await profile.close();
  await log.publish(numbered([4]));
  [profile] = await Promise.all([launchProfile(folder), server.restart()]);
  const after = await open(start, undefined, profile);
  await inTab(after, () => [sum.state, client.outbox.pending, client.state]).toEqual([3, 1, "offline"]);
  proxy.restore();
  await inTab(after, () => [seen, sum.state]).toEqual([[4, 8], 15]);
});

test("no acknowledged event is lost or doubled when the server is killed under a stream of publishes", async () => {
  const { open, log, server } = await setUp();
  const tab = await open(async () => {
    await follow();
    globalThis.acknowledged = [];
    const write = async () => {
      while (!globalThis.enough) {
        const n = acknowledged.push(null) - 1;
        acknowledged[n] = (await topic.publish("n", n)).offset;
      }
    };
    globalThis.writing = Promise.all(Array.from({ length: 20 }, write));
  });
  const untilMore = () =>
    tab.evaluate(() => {
      const { length } = acknowledged;
      return until(() => acknowledged.length > length + 60);
    });
  for (const _ of range(2)) await untilMore().then(server.restart);
  await untilMore();
  const acknowledged = await tab.evaluate(async () => {
    globalThis.enough = true;
    await writing;
    return globalThis.acknowledged;
  });
  expect((await log.readAll()).map(({ data, offset }) => [data, offset])).toEqual([...acknowledged.entries()]);
  await inTab(tab, () => seen).toEqual(range(acknowledged.length));
});

test("an idle page's object is evicted, and the same socket goes on carrying events both ways", async () => {
  const { open, log, server, proxy } = await setUp();
  const tab = await open(() => follow().then(() => topic.publish("n", 0)));
  await inTab(tab, () => seen).toEqual([0]);
  await server.evict(log.name);
  await tab.evaluate(() => topic.publish("n", 1));
  await server.evict(log.name);
  await log.publish(numbered([2]));
  await inTab(tab, () => seen).toEqual([0, 1, 2]);
  expect(proxy.requests.filter((line) => line.endsWith("/socket"))).toHaveLength(1);
});

test("it reconnects at once when the browser comes back online", async () => {
  const { open, log, proxy } = await setUp();
  proxy.refuse();
  const tab = await open(() => void follow({ from: "start" }, { reconnect: { delay: "1h", maxDelay: "1h" } }));
  await inTab(tab, () => client.state).toBe("offline");
  await expect.poll(() => proxy.refused).toBeGreaterThan(1);
  await log.publish(numbered([0]));
  proxy.restore();
  await inTab(tab, () => dispatchEvent(new Event("online")) && [seen, client.state]).toEqual([[0], "online"]);
  await expect.poll(() => proxy.sockets).toBe(1);
});

test("the client runs in a Web Worker, on the same storage as the page", async () => {
  const { open, proxy, log, logged } = await setUp();
  proxy.refuse();
  const tab = await open(async () => {
    join();
    await topic.enqueue("n", 0);
    await client.close();
  });
  proxy.restore();
  const inWorker = async (url, name) => {
    const topic = Tidelog.connect({ url }).topic(name);
    topic.subscribe({ from: "start" }).on("n", ({ data }) => data && postMessage(data));
    await topic.publish("n", 1);
  };
  const heard = await tab.evaluate((call) => {
    const source = `importScripts("${location.origin}/bundle.js"); ${call}`;
    const worker = new Worker(URL.createObjectURL(new Blob([source], { type: "text/javascript" })));
    return new Promise((done) => worker.addEventListener("message", ({ data }) => done(data)));
  }, `(${inWorker})("${proxy.url}", "${log.name}")`);
  expect([heard, await logged()]).toEqual([1, [0, 1]]);
});
