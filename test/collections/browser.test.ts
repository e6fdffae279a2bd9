import { afterAll, expect, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { launchBrowser } from "../support/browser.ts";
import { startSite } from "../support/page.ts";

const [server, browser, site] = await Promise.all([
  startServer(),
  launchBrowser(),
  startSite('export { number, object, string } from "valibot";'),
]);
afterAll(() => Promise.all([browser.close(), site.close(), server.close()]));

/** Runs in the page. */
async function start({ url, offline, topic = "todos" }) {
  const { collections, connect, number, object, string } = Tidelog;
  globalThis.client = connect({ url, ...QUICK });
  if (offline) client.disconnect();
  globalThis.db = collections(client.topic(topic), { todos: object({ id: string(), done: number() }) });
  await (offline ? db.loaded : db.ready);
  return [...db.state.todos.values()];
}

test("two tabs write and store side by side, and a reload has it all in order with no server", async () => {
  const context = await browser.newContext();
  const tabs = [await site.open(context), await site.open(context)];
  await Promise.all(tabs.map((tab) => tab.evaluate(start, { url: server.url })));
  await tabs[0].evaluate(async () => {
    await db.insert("todos", { id: "gone with the reset", done: 0 });
    await db.reset((changes) => changes.insert("todos", { id: "z", done: 0 }));
  });
  const work = async (me) => {
    for (let at = 0; at < 8; at++) {
      await db.insert("todos", { id: `${9 - at}${me}`, done: 0 });
      await (at % 2 ? db.delete("todos", `${9 - at}${me}`) : db.update("todos", { id: "z", done: at }));
    }
  };
  await Promise.all(tabs.map((tab, me) => tab.evaluate(work, me)));
  const seen = await tabs[1].evaluate(async () => {
    await db.update("todos", { id: "z", done: 100 }, { txid: "last" });
    await db.close();
    return [...db.state.todos.values()];
  });
  expect([seen.length, seen[0]]).toEqual([9, { id: "z", done: 100 }]);

  await tabs[0].close();
  await tabs[1].reload();
  expect(await tabs[1].evaluate(start, { url: server.url, offline: true })).toEqual(seen);
  const later = await tabs[1].evaluate(async () => {
    await db.waitForTransaction("last");
    const deleted = db.delete("todos", "z");
    client.reconnect();
    await deleted;
    return [...db.state.todos.values()];
  });
  expect([later, tabs.flatMap(({ errors }) => errors)]).toEqual([seen.slice(1), []]);
});

test("a write that is made offline shows in every tab, outlasts a reload, and reaches the log once", async () => {
  const context = await browser.newContext();
  const tabs = [await site.open(context), await site.open(context)];
  const given = { url: server.url, offline: true, topic: "offline" };
  await Promise.all(tabs.map((tab) => tab.evaluate(start, given)));
  const rows = [{ id: "a", done: 1 }];
  const shown = await tabs[0].evaluate(() => {
    db.insert("todos", { id: "a", done: 0 });
    db.patch("todos", "a", { done: 1 });
    return [...db.state.todos.values()];
  });
  expect(shown).toEqual(rows);
  await expect.poll(() => tabs[1].evaluate(() => [...db.state.todos.values()])).toEqual(rows);

  await tabs[0].close();
  await tabs[1].reload();
  expect(await tabs[1].evaluate(start, given)).toEqual(rows);
  await tabs[1].evaluate(() => client.reconnect());
  await expect.poll(() => tabs[1].evaluate(() => [...db.confirmed.todos.values()])).toEqual(rows);
  const stored = await (await fetch(`${server.url}/v1/stream/offline?offset=-1`)).json();
  expect(stored.map(({ headers, value }) => [headers.operation, value.done])).toEqual([
    ["insert", 0],
    ["update", 1],
  ]);
});
