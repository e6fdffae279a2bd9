import { test } from "vitest";
import { MARKER } from "../erasure/marker.ts";
import { JSON_BODY, streamOf } from "../worker/serve.ts";
import { inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser();

/** In a tab: keeps the topic's events in each way that a device can. */
async function keepEverything(marker) {
  await joinInApp();
  const all = Tidelog.project(topic, { name: "all", types: "said", initial: [], reduce: (all, e) => [...all, e.data] });
  const orders = Tidelog.projectInto(topic, {
    name: "orders",
    types: "said",
    stores: ["orders"],
    apply: ({ data }, transaction) => transaction.objectStore("orders").put(data, data),
    reset: (transaction) => transaction.objectStore("orders").clear(),
  });
  const anything = { "~standard": { version: 1, vendor: "test", validate: (value) => ({ value }) } };
  const board = Tidelog.collections(topic, { cards: anything });
  const cached = topic.subscribe({ from: "start", cache: true });
  const failing = topic.subscribe({ name: "failing", from: "start", types: "said", retry: { attempts: 1 } });
  failing.on("said", ({ data }) => Promise.reject(new Error(`Cannot show ${data}`)));
  globalThis.heard = collect(failing.lifecycle, "erased");
  globalThis.ready = Promise.all([all, orders, board, cached, failing].map((each) => each.ready));

  globalThis.held = async () => ({
    all: all.state,
    orders: await db.getAll("orders"),
    cards: [...board.state.cards.keys()],
    parked: (await failing.deadLetters.list()).map(({ event }) => event.data),
  });
  /** Which kinds of record, in any database, have the marker in their key or their value. */
  globalThis.marked = async () => {
    const spread = (_key, value) => (value instanceof Map || value instanceof Set ? [...value] : value);
    const found = new Set();
    for (const { name } of await indexedDB.databases()) {
      const database = await idb.openDB(name);
      for (const store of database.objectStoreNames) {
        for (let at = await database.transaction(store).store.openCursor(); at; at = await at.continue()) {
          if (!JSON.stringify([at.key, at.value], spread).includes(marker)) continue;
          const [, , kind, , projection] = at.key.split("\0");
          found.add(kind === "projection" ? projection : (kind ?? store));
        }
      }
      database.close();
    }
    return [...found].sort();
  };
}

test.each(["in two open tabs", "on a device that was away"])("IndexedDB loses an erased event %s", async (where) => {
  const { server, open, log, proxy } = await setUp();
  await log.publish(["hello", MARKER].map((data) => ({ type: "said", data, partitionkey: data, id: data })));
  const cards = ["kept", MARKER].map((id) => ({
    type: "cards",
    key: id,
    value: { id },
    headers: { operation: "insert" },
  }));
  await streamOf(server, log.name).request("POST", JSON_BODY, JSON.stringify(cards));
  let tabs = [await open(keepEverything, MARKER), await open(keepEverything, MARKER)];
  for (const tab of tabs) await tab.evaluate(() => ready.then(() => {}));
  await inTab(tabs[0], () => marked()).toEqual(["all", "cache", "collections", "dead", "orders"]);

  const isAway = where.includes("away");
  if (isAway) for (const tab of tabs) await tab.close();
  await log.ok("POST", "/erasures", { offset: (await log.readAll()).at(-1).offset });
  await log.ok("POST", "/erasures", { key: MARKER });
  if (isAway) {
    proxy.refuse();
    tabs = [await open(keepEverything, MARKER)];
    await inTab(tabs[0], async () => (await held()).all).toEqual(["hello", MARKER]);
    proxy.restore();
  }
  for (const tab of tabs) {
    await inTab(tab, () => held()).toEqual({ all: ["hello"], orders: ["hello"], cards: ["kept"], parked: ["hello"] });
    await inTab(tab, () => heard.flatMap(({ offsets }) => offsets).length).toBe(2);
  }
  await inTab(tabs[0], () => marked()).toEqual([]);
});
