import { expect, test } from "vitest";
import { numbered } from "../client/fixture.ts";
import { chromiumTest, inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();

async function followAndFold() {
  await follow({ name: "s" });
  globalThis.list = Tidelog.project(topic, { name: "p", initial: [], reduce: (all, { data }) => [...all, data] });
  await list.ready;
}

chromiumTest("an alert() in the middle of one tab's write stops no publish or reader of another", async () => {
  const { open, log, logged } = await setUp();
  const other = await open(followAndFold);
  const alerting = await open(() => join() ?? client.flush());
  const shown = new Promise((resolve) => alerting.once("dialog", resolve));
  await alerting.evaluate(() => {
    const { get } = IDBObjectStore.prototype;
    // The first answer shows that the transaction has begun, and holds the store.
    IDBObjectStore.prototype.get = function (key) {
      IDBObjectStore.prototype.get = get;
      const request = get.call(this, key);
      request.addEventListener("success", () => alert("Saved"));
      return request;
    };
    setTimeout(() => topic.enqueue("n", "saved"));
  });
  const dialog = await shown;
  const ends = await other.evaluate(() => Promise.all([topic.publish("n", 0), topic.enqueue("n", "no")].map(codeOf)));
  expect(ends).toEqual(["resolved", "store_failed"]);
  await log.publish(numbered([1]));
  await inTab(other, () => [seen, list.state, [...client.degraded], failures]).toEqual([
    [0, 1],
    [0, 1],
    ["storage"],
    ["store_failed"],
  ]);
  await dialog.dismiss();
  await inTab(other, () => [list.state, client.degraded.size]).toEqual([[0, 1, "saved"], 0]);
  await other.evaluate(() => topic.enqueue("n", 2).then(() => client.flush()));
  expect([await logged(), await alerting.evaluate(() => failures)]).toEqual([[0, 1, "saved", 2], []]);
});

test("while a blocked deletion keeps the database from opening, a new tab works in memory and says so", async () => {
  const { open, logged } = await setUp();
  const blocker = await open(async () => {
    globalThis.db = await idb.openDB("tidelog", 1, { upgrade: Tidelog.upgradeStore });
    await new Promise((blocked) => void idb.deleteDB("tidelog", { blocked }));
  });
  const tab = await open(async () => {
    join();
    globalThis.count = Tidelog.project(topic, { name: "p", initial: 0, reduce: (n) => n + 1 });
    await topic.publish("n", 0);
  });
  const state = async () => [count.state, [...client.degraded], await codeOf(topic.enqueue("n", "no"))];
  await inTab(tab, state).toEqual([1, ["storage"], "store_failed"]);
  await blocker.evaluate(() => db.close());
  await inTab(tab, () => client.degraded.size).toBe(0);
  await tab.evaluate(() => topic.enqueue("n", 1).then(() => client.flush()));
  await inTab(tab, () => count.state).toBe(2);
  expect(await logged()).toEqual([0, 1]);
});

chromiumTest("after the site's data is cleared, running readers store their places again", async () => {
  const { open, log, context, site, proxy } = await setUp();
  const tab = await open(followAndFold);
  await log.publish(numbered([0]));
  await inTab(tab, () => [seen, list.state]).toEqual([[0], [0]]);
  const devtools = await context.newCDPSession(tab);
  await devtools.send("Storage.clearDataForOrigin", { origin: site.url, storageTypes: "indexeddb" });
  const [offset] = await log.publish(numbered([1]));
  await inTab(tab, async () => [await client.offsets.list(), list.state]).toMatchObject([[{ offset }], [0, 1]]);
  await tab.evaluate(() => list.close());
  proxy.refuse();
  const stored = await tab.evaluate(async () => {
    const again = Tidelog.project(topic, { name: "p", initial: [], reduce: (all) => all });
    await again.loaded;
    return again.state;
  });
  expect(stored).toEqual([0, 1]);
});
