import { launch } from "puppeteer-core";
import { expect, onTestFinished, test } from "vitest";
import { numbered, range } from "../client/fixture.ts";
import { findChrome } from "../support/browser.ts";
import { chromiumTest, inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();
const socketsOpened = (proxy) => proxy.requests.filter((line) => line.endsWith("/socket")).length;

/** Stops a tab's scripts with no warning, so that it keeps its locks. Returns what lets it go on. */
async function halt(context, tab) {
  const devtools = await context.newCDPSession(tab);
  await devtools.send("Debugger.enable");
  const paused = new Promise((resolve) => devtools.once("Debugger.paused", resolve));
  await devtools.send("Debugger.pause");
  await paused;
  return () => devtools.send("Debugger.resume");
}

test("five tabs share one socket, each hears every event, and closing its owner loses nothing", async () => {
  const { open, log, proxy, logged } = await setUp();
  const tabs = [];
  for (const _ of range(5)) tabs.push(await open(() => follow()));
  for (const [n, tab] of tabs.entries()) await tab.evaluate((data) => topic.publish("n", data), n);
  for (const tab of tabs) await inTab(tab, () => seen).toEqual(range(5));
  await expect.poll(() => proxy.sockets).toBe(1);
  proxy.stall();
  await tabs[0].evaluate(() => topic.enqueue("n", 5));
  const waiting = tabs[4].evaluate(() => topic.publish("n", 6));
  await tabs.shift().close();
  proxy.restore();
  await waiting;
  await log.publish(numbered([7]));
  // The last three come from different publishers, so in any order.
  await expect.poll(async () => (await logged()).sort()).toEqual(range(8));
  for (const tab of tabs) await inTab(tab, () => seen).toEqual(await logged());
  await expect.poll(() => proxy.sockets).toBe(1);
});

chromiumTest("a tab takes over from a halted owner after two unanswered checks, and one remains", async () => {
  const { open, log, proxy, context } = await setUp();
  const owner = await open(() => follow().then(() => topic.publish("n", 0)));
  const visible = await open(() => {
    // The leader is asked once a second, so a count of the questions bounds the time on a machine of any speed.
    const { postMessage } = BroadcastChannel.prototype;
    BroadcastChannel.prototype.postMessage = function (message) {
      if (message === 2) globalThis.questions++;
      postMessage.call(this, message);
    };
    return follow({ from: "start" });
  });
  const thaw = await halt(context, owner);
  const asked = await visible.evaluate(async () => {
    globalThis.questions = 0;
    await topic.publish("n", 1);
    return questions;
  });
  expect(asked).toBeLessThanOrEqual(2);
  await log.publish(numbered([2]));
  await inTab(visible, () => seen).toEqual(range(3));
  await thaw();
  await owner.evaluate(() => topic.publish("n", 3));
  for (const tab of [owner, visible]) await inTab(tab, () => seen).toEqual(range(4));
  await expect.poll(() => proxy.sockets).toBe(1);
});

test("a hidden owner whose timers are held back gives way to a visible tab", async () => {
  const { open, log, proxy } = await setUp();
  const hidden = await open(async () => {
    globalThis.setInterval = () => 0;
    await follow().then(() => topic.publish("n", 0));
    globalThis.setTimeout = () => 0;
    const now = performance.now.bind(performance);
    performance.now = () => now() + 60_000;
    Object.defineProperty(document, "hidden", { value: true });
  });
  proxy.swallow();
  const visible = await open(() => follow({ from: "start" }, { heartbeat: { timeout: 2000 } }));
  await log.publish(numbered([1]));
  for (const tab of [visible, hidden]) await inTab(tab, () => seen).toEqual([0, 1]);
});

test("a hidden owner keeps its socket though its clock jumps by hours", async () => {
  const { open, proxy } = await setUp();
  await open(async () => {
    await follow().then(() => topic.publish("n", 0));
    const { now } = Date;
    let hours = 0;
    Date.now = () => now() + 3_600_000 * hours++;
    Object.defineProperty(document, "hidden", { value: true });
  });
  await open(async () => {
    const { postMessage } = BroadcastChannel.prototype;
    let questions = 0;
    let hasLed = false;
    BroadcastChannel.prototype.postMessage = function (message) {
      if (message === 2) questions++;
      hasLed ||= message === 1;
      postMessage.call(this, message);
    };
    await follow();
    await until(() => questions > 2 || hasLed);
    await topic.publish("n", 1);
  });
  expect(socketsOpened(proxy)).toBe(1);
});

test("a page that is told it will be frozen lets go of its locks and socket, and catches up on resuming", async () => {
  const { open, log, proxy } = await setUp();
  const tab = await open(() => follow({ name: "s", exclusive: true }).then(() => topic.publish("n", 0)));
  await inTab(tab, () => seen).toEqual([0]);
  await tab.evaluate(() => document.dispatchEvent(new Event("freeze")));
  await inTab(tab, async () => (await navigator.locks.query()).held).toEqual([]);
  await expect.poll(() => proxy.sockets).toBe(0);
  await log.publish(numbered([1]));
  await tab.evaluate(() => document.dispatchEvent(new Event("resume")));
  await inTab(tab, () => seen).toEqual([0, 1]);
});

chromiumTest("a page goes into the back/forward cache, hands over its socket, and catches up", async () => {
  const { open, log, proxy, site } = await setUp();
  // Playwright turns this cache off, and loses track of a page that comes back from it.
  const args = ["--no-sandbox", "--disable-gpu", "--enable-bfcache"];
  const browser = await launch({ executablePath: await findChrome(), args });
  onTestFinished(() => browser.close());
  const start = () => follow({ name: "s", exclusive: true, from: "start" }).then(() => topic.publish("n", 0));
  const leaving = await open(start, undefined, browser);
  await inTab(leaving, () => seen).toEqual([0]);
  const staying = await open(() => follow(), undefined, browser);
  await leaving.bringToFront();
  await leaving.goto(`${site.url}/elsewhere`);
  await staying.evaluate(() => topic.publish("n", 1));
  await log.publish(numbered([2]));
  await inTab(staying, () => seen).toEqual([1, 2]);
  await leaving.goBack();
  // A page that had been loaded anew would have no `seen` at all, but the reasons.
  await inTab(
    leaving,
    () => globalThis.seen ?? JSON.stringify(performance.getEntriesByType("navigation")[0].notRestoredReasons),
  ).toEqual([0, 1, 2]);
  await leaving.evaluate(() => topic.publish("n", 3));
  await inTab(staying, () => seen).toEqual([1, 2, 3]);
  await expect.poll(() => proxy.sockets).toBe(1);
});

test("timers that fire seldom and all at once cause no reconnect, and no change of owner", async () => {
  const { open, log, proxy } = await setUp();
  const throttled = () => {
    // A tick stands for a minute: every timer is due by then, and they fire together.
    const due = new Map();
    let ids = 0;
    const add = (repeats) => (call) => due.set(++ids, [call, repeats]) && ids;
    const clear = (id) => due.delete(id);
    Object.assign(globalThis, {
      setTimeout: add(false),
      setInterval: add(true),
      clearTimeout: clear,
      clearInterval: clear,
    });
    Object.defineProperty(document, "hidden", { value: true });
    const now = performance.now.bind(performance);
    let minutes = 0;
    performance.now = () => now() + 60_000 * minutes++;
    globalThis.tick = () => {
      for (const [id, [call, repeats]] of [...due]) if (repeats ? due.has(id) : due.delete(id)) call();
    };
    return follow();
  };
  const tabs = [await open(throttled), await open(throttled)];
  for (const minute of range(8)) {
    // What was asked at the last tick has its answer by the time that this has gone there and back.
    await tabs[1].evaluate((n) => topic.publish("n", n).then(() => client.flush()), minute);
    for (const tab of tabs) await inTab(tab, () => seen.length).toBe(minute + 1);
    for (const tab of tabs) await tab.evaluate(() => tick());
  }
  await log.publish(numbered([8]));
  for (const tab of tabs) await inTab(tab, () => seen).toEqual(range(9));
  expect(socketsOpened(proxy)).toBe(1);
});

test("a shared offset only moves forward, though one tab lags", async () => {
  const { open, log } = await setUp();
  const slow = await open(async () => {
    await follow({ name: "s" });
    subscription.on("n", () => new Promise((resolve) => Object.assign(globalThis, { next: resolve })));
  });
  const quick = await open(() => follow({ name: "s" }));
  const offsets = await log.publish(numbered(range(3)));
  const stored = async () => (await client.offsets.list())[0].offset;
  await inTab(quick, stored).toBe(offsets[2]);
  await slow.evaluate(() => until(() => globalThis.next).then((go) => go()));
  await inTab(slow, () => subscription.offset).toBe(offsets[0]);
  expect(await slow.evaluate(stored)).toBe(offsets[2]);
});

test("an exclusive subscription runs in one tab, and the next carries on from its offset", async () => {
  const { open, log } = await setUp();
  const first = await open(() => follow({ name: "s", exclusive: true }));
  const second = await open(() => {
    follow({ name: "s", exclusive: true });
    globalThis.all = collect(topic.subscribe({ from: "start" }));
  });
  const offsets = await log.publish(numbered([0, 1]));
  await inTab(second, () => all).toEqual([0, 1]);
  await inTab(first, async () => [seen, (await client.offsets.list())[0].offset]).toEqual([[0, 1], offsets[1]]);
  expect(await second.evaluate(() => seen)).toEqual([]);
  await first.close();
  await log.publish(numbered([2]));
  await inTab(second, () => seen).toEqual([2]);
});

test("a tab that never opens the topic sends what a closed tab had queued", async () => {
  const { open, logged } = await setUp();
  const bystander = await open(() => join());
  const writer = await open(async () => {
    join();
    client.disconnect();
    for (const n of [0, 1]) await topic.enqueue("n", n);
  });
  await writer.close();
  await expect.poll(logged).toEqual([0, 1]);
  await inTab(bystander, () => client.outbox.pending).toBe(0);
});

test("users share no socket, and clear() signs one out of every tab and leaves nothing of theirs", async () => {
  const { open, proxy } = await setUp();
  const signIn = async (user) => {
    await follow({ name: "s", from: "start", cache: true }, { user });
    await Tidelog.project(topic, { name: "p", initial: 0, reduce: (count) => count + 1 }).ready;
  };
  const [ann, annToo, bob] = [await open(signIn, "ann"), await open(signIn, "ann"), await open(signIn, "bob")];
  await expect.poll(() => proxy.sockets).toBe(2);
  await ann.evaluate(() => client.clear());
  await inTab(annToo, () => [client.state, subscription.closed]).toEqual(["closed", true]);
  const keys = await bob.evaluate(async () => (await idb.openDB("tidelog")).getAllKeys("tidelog"));
  expect(new Set(keys.map((key) => /"(ann|bob)"/.exec(key)[1]))).toEqual(new Set(["bob"]));
  await expect.poll(() => proxy.sockets).toBe(1);
});

chromiumTest(
  "after 300 topics, sockets, locks, listeners and memory are where they began",
  async () => {
    const { open, proxy, context } = await setUp();
    const tab = await open(() => join({ idleTimeout: 50 }));
    const devtools = await context.newCDPSession(tab);
    async function afterVisiting(numbers) {
      await tab.evaluate(async (numbers) => {
        for (const n of numbers) {
          const visited = client.topic(`${topic.name}/${n}`);
          const reader =
            n % 2 ? visited.subscribe() : Tidelog.project(visited, { name: "p", initial: 0, reduce: () => 1 });
          await reader.ready;
          if (n % 10 === 0) await visited.publish("n", n);
          await reader.close();
        }
      }, numbers);
      await inTab(tab, () => navigator.locks.query()).toEqual({ held: [], pending: [] });
      await expect.poll(() => proxy.sockets).toBe(0);
      return async () => {
        await devtools.send("HeapProfiler.collectGarbage");
        const { jsEventListeners } = await devtools.send("Memory.getDOMCounters");
        return { listeners: jsEventListeners, heap: (await devtools.send("Runtime.getHeapUsage")).usedSize };
      };
    }
    const before = await (await afterVisiting(range(30)))();
    const measure = await afterVisiting(range(270, 30));
    await expect.poll(async () => (await measure()).listeners).toBeLessThanOrEqual(before.listeners);
    // Compiled code grows a little; one link that was kept for each topic would be several times this.
    expect((await measure()).heap - before.heap).toBeLessThan(400_000);
  },
  240_000,
);
