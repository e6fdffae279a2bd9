import { expect, test } from "vitest";
import { numbered, range } from "../client/fixture.ts";
import { BROWSER, chromiumTest, INSECURE_HOST, inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();

test("an event commits with the app's transaction, or not at all", async () => {
  const { open, logged } = await setUp();
  const tab = await open(() => joinInApp());
  const result = await tab.evaluate(async () => {
    async function order(n, data, finish = () => {}) {
      const transaction = db.transaction(["orders", Tidelog.STORE_NAME], "readwrite");
      const ended = transaction.done.then(() => "committed").catch(() => "undone");
      await transaction.objectStore("orders").put(n, n);
      await topic
        .enqueue("n", data, { transaction })
        .then(() => finish(transaction))
        .catch(() => {});
      return ended;
    }
    const ends = [
      await order(0, 0),
      await order(1, 1, (transaction) => transaction.abort()),
      await order(2, 2, (transaction) => transaction.objectStore("orders").add("taken", 0)),
      await order(3, Number.NaN),
      await order(4, 4, (transaction) => topic.enqueue("n", 5, { transaction })),
    ];
    const narrow = db.transaction("orders", "readwrite");
    narrow.done.catch(() => {});
    const wrong = await topic.enqueue("n", 6, { transaction: narrow }).catch(({ code, message }) => [code, message]);
    await client.flush();
    return [ends, await db.getAll("orders"), client.outbox.pending, wrong];
  });
  const wrong = ["invalid_argument", expect.stringContaining("STORE_NAME")];
  expect(result).toEqual([["committed", "undone", "undone", "undone", "committed"], [0, 4], 0, wrong]);
  expect(await logged()).toEqual([0, 4, 5]);
});

test("in a bare IndexedDB transaction, events keep their order among ordinary ones, across a reload", async () => {
  const { open, logged, proxy } = await setUp();
  proxy.refuse();
  const tab = await open(async () => {
    await joinInApp();
    await client.flush();
    topic.enqueue("n", 0);
    const transaction = idb.unwrap(db).transaction(["orders", "tidelog"], "readwrite");
    transaction.objectStore("orders").put("a", 1);
    for (const n of [1, 2]) topic.enqueue("n", n, { transaction });
    await topic.enqueue("n", 3);
  });
  await tab.reload();
  proxy.restore();
  await tab.evaluate(() => joinInApp().then(() => client.flush()));
  expect(await logged()).toEqual(range(4));
});

/** Counts each event in the app's store, by reading and then writing. */
async function countInto({ version = 1, fault } = {}) {
  await joinInApp();
  globalThis.counted = Tidelog.projectInto(topic, {
    name: "counts",
    version,
    stores: ["orders"],
    reset: (transaction) => transaction.objectStore("orders").clear(),
    async apply({ data }, transaction) {
      const orders = transaction.objectStore("orders");
      await orders.put(((await orders.get(data % 2)) ?? 0) + version, data % 2);
      if (data === 13 && fault === "throws") throw new Error("thirteen");
      if (data === 13 && fault === "strays") await fetch("/").then(() => orders.put("stray", 2));
    },
  });
  return codeOf(counted.ready);
}
const counts = () => db.getAll("orders");

test("a projection into the app's stores applies each event once across tabs, reloads and versions", async () => {
  const { open, log } = await setUp();
  await log.publish(numbered(range(4)));
  const tabs = await Promise.all([open(countInto), open(countInto)]);
  for (const n of range(6, 4)) await log.publish(numbered([n]));
  const [offset] = await log.publish(numbered([10]));
  for (const tab of tabs) await inTab(tab, () => counted.state).toBe(offset);
  await tabs[0].reload();
  await tabs[0].evaluate(countInto);
  expect(await tabs[0].evaluate(counts)).toEqual([6, 5]);
  await tabs[0].reload();
  await tabs[0].evaluate(countInto, { version: 10 });
  await log.publish(numbered([11]));
  await inTab(tabs[1], () => counted.error?.code).toBe("conflict");
  await inTab(tabs[0], counts).toEqual([60, 60]);
});

test.each(["throws", "strays"])("a handler that %s leaves no write without its offset", async (fault) => {
  const { open, log } = await setUp();
  await log.publish(numbered([0, 1]));
  const tab = await open(countInto, { fault });
  await log.publish(numbered([12, 13]));
  await inTab(tab, () => counted.error?.code).toBe("handler_failed");
  expect(await tab.evaluate(counts)).toEqual([1, 1]);
  await tab.reload();
  await tab.evaluate(countInto);
  expect(await tab.evaluate(counts)).toEqual([2, 2]);
});

test("a database that is closed mid-stream is reopened, with offsets and outbox whole", async () => {
  const { open, log, logged } = await setUp();
  const tab = await open(async () => {
    // As Safari does it: with no `close` event, and whatever is under way is aborted.
    const { transaction } = IDBDatabase.prototype;
    let count = 0;
    IDBDatabase.prototype.transaction = function (...args) {
      const made = transaction.apply(this, args);
      if (++count % 7 === 0) made.objectStore("tidelog").count().onsuccess = () => made.abort();
      if (count % 7 === 0 || count % 11 === 0) this.close();
      return made;
    };
    await follow({ name: "s" });
    for (let n = 0; n < 30; n++) await topic.enqueue("n", n);
    await client.flush();
  });
  await inTab(tab, () => seen).toEqual(range(30));
  const { tail } = await log.info();
  await inTab(tab, async () => [(await client.offsets.list())[0].offset, failures]).toEqual([tail, []]);
  expect(await logged()).toEqual(range(30));
});

test("a connection that is lost several times running is still opened again", async () => {
  const tab = await (await setUp()).open(async () => {
    globalThis.store = Tidelog.indexedDbStore();
    const { transaction } = IDBDatabase.prototype;
    let losses = 5;
    IDBDatabase.prototype.transaction = function (...args) {
      if (losses-- > 0) this.close();
      return transaction.apply(this, args);
    };
  });
  expect(await tab.evaluate(() => codeOf(store.transact("readwrite", ({ put }) => put("k\0", 1))))).toBe("resolved");
});

test("a publish does not overtake an earlier one whose transaction was lost", async () => {
  const { open, logged } = await setUp();
  await open(async () => {
    join();
    await client.flush();
    const { put } = IDBObjectStore.prototype;
    IDBObjectStore.prototype.put = function (...args) {
      IDBObjectStore.prototype.put = put;
      const { transaction } = this;
      put.apply(this, args).onsuccess = () => transaction.abort();
      transaction.addEventListener("abort", () => setTimeout(() => topic.publish("n", 1)));
    };
    await topic.publish("n", 0);
  });
  await expect.poll(logged).toHaveLength(2);
  expect(await logged()).toEqual([0, 1]);
});

test("an old tab does not hold up a new release's upgrade, and says why it can store no more", async () => {
  const { open } = await setUp();
  const old = await open(() => follow({ name: "s" }));
  const fresh = await open();
  expect(await fresh.evaluate(async () => (await idb.openDB("tidelog", 2)).version)).toBe(2);
  expect(await old.evaluate(() => codeOf(topic.enqueue("n", 1)))).toBe("newer_format");
});

test("an app's upgrade goes ahead too, and the new release sends what the old one queued", async () => {
  const { open, proxy, logged } = await setUp();
  proxy.refuse();
  await open(() => joinInApp().then(() => client.disconnect() ?? topic.enqueue("n", 1)));
  proxy.restore();
  await open(() => joinInApp(2).then(() => client.flush()));
  expect(await logged()).toEqual([1]);
});

chromiumTest("a full quota is a clear error, and a wiped database is made again", async () => {
  const { open, context, site, logged } = await setUp();
  const tab = await open();
  const devtools = await context.newCDPSession(tab);
  await devtools.send("Storage.overrideQuotaForOrigin", { origin: site.url, quotaSize: 200_000 });
  const refusal = await tab.evaluate(async () => {
    join();
    const noise = Array.from({ length: 40_000 }, () => Math.random().toString(36).slice(2, 12)).join("");
    return [await codeOf(topic.enqueue("n", noise)), client.outbox.pending];
  });
  expect(refusal).toEqual(["quota_exceeded", 0]);
  await devtools.send("Storage.overrideQuotaForOrigin", { origin: site.url });
  await tab.evaluate(() => topic.publish("n", 0).then(() => client.flush()));
  await devtools.send("Storage.clearDataForOrigin", { origin: site.url, storageTypes: "indexeddb" });
  await tab.evaluate(() => topic.publish("n", 1).then(() => client.flush()));
  expect(await logged()).toEqual([0, 1]);
});

async function roundTrip() {
  const ready = follow({ name: "s", exclusive: true });
  const told = collect(client.lifecycle, "degraded");
  await Promise.all([ready, topic.publish("n", 1)]);
  await until(() => seen.length);
  return [seen, told.map(({ feature }) => feature), [...client.degraded]];
}

test.each([
  ["Web Locks", () => delete Navigator.prototype.locks, "tabs"],
  ["BroadcastChannel", () => delete globalThis.BroadcastChannel, "tabs"],
  ["IndexedDB", () => Object.defineProperty(globalThis, "indexedDB", { value: undefined }), "storage"],
  ["a database that it can open", () => idb.openDB("tidelog", 99).then(() => {}), "storage"],
])("without %s it works, and says what it has lost", async (_, remove, feature) => {
  const tab = await (await setUp()).open(remove);
  expect(await tab.evaluate(roundTrip)).toEqual([[1], [feature], [feature]]);
});

// WebKit cannot be told that a name is loopback.
test.skipIf(BROWSER === "webkit")("outside a secure context it works, and says what it has lost", async () => {
  const { open, site, path } = await setUp();
  const tab = await open();
  await tab.goto(site.url.replace("127.0.0.1", INSECURE_HOST) + path);
  expect(await tab.evaluate(() => isSecureContext)).toBe(false);
  expect(await tab.evaluate(roundTrip)).toEqual([[1], ["tabs"], ["tabs"]]);
});
