import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { range } from "../client/fixture.ts";
import { useTopics } from "../scaling/fixture.ts";
import { launchBrowser } from "../support/browser.ts";
import { startSite } from "../support/page.ts";

const fresh = useTopics();
let browser = null;
let site = null;
beforeAll(async () => {
  [browser, site] = await Promise.all([launchBrowser(), startSite()]);
});
afterAll(() => Promise.all([browser.close(), site.close()]));

/** Tabs of one user, the first of which holds the socket. Each is a member, with its number as its state. */
async function openTabs({ server, name }, count, lease) {
  const context = await browser.newContext();
  onTestFinished(() => context.close());
  const token = await server.token({ subject: "ann", admin: [name] });
  const tabs = [];
  for (const n of range(count)) {
    const tab = await site.open(context);
    await tab.evaluate(
      async (given) => {
        globalThis.client = Tidelog.connect({ url: given.url, token: given.token, ...QUICK });
        globalThis.topic = client.topic(given.name);
        globalThis.room = Tidelog.presence(topic, { state: given.n, lease: given.lease });
        await room.ready;
      },
      { url: server.url, token, name, n, lease },
    );
    tabs.push(tab);
  }
  return tabs;
}

const statesIn = (tab) => tab.evaluate(() => room.members.map(({ state }) => state).sort());

test("tabs that share a socket are one member each and one user, and each leaves by itself", async () => {
  const topic = await fresh("plain", {});
  const tabs = await openTabs(topic, 5, "10m");
  const last = tabs[4];
  await expect.poll(() => statesIn(last)).toEqual(range(5));
  expect([await last.evaluate(() => room.users), (await topic.log.info()).sockets]).toEqual([["ann"], 1]);

  await tabs[1].goto("about:blank");
  await expect.poll(() => statesIn(last)).toEqual([0, 2, 3, 4]);
  await tabs[2].evaluate(() => client.close());
  await expect.poll(() => statesIn(last)).toEqual([0, 3, 4]);
  await tabs[0].close();
  await expect.poll(() => statesIn(last)).toEqual([3, 4]);
});

test("a tab that crashes is dropped when its lease ends, though the socket that it shared stays open", async () => {
  const topic = await fresh("plain", {});
  const [owner, other] = await openTabs(topic, 2, "3s");
  await expect.poll(() => statesIn(owner)).toEqual([0, 1]);
  const crashed = other.waitForEvent("crash");
  (await other.context().newCDPSession(other)).send("Page.crash").catch(() => {});
  await crashed;
  await expect.poll(() => statesIn(owner)).toEqual([0]);
});

test("on a shared socket a request is handled by one tab, and a signal is heard by the others", async () => {
  const tabs = await openTabs(await fresh("plain"), 3);
  const each = (work) => Promise.all(tabs.map((tab, n) => tab.evaluate(work, n)));
  await each(async () => {
    Object.assign(globalThis, { handled: 0, heard: [], live: Tidelog.signals(topic) });
    live.on("hello", ({ data }) => heard.push(data));
    await Promise.all([live.ready, Tidelog.replyRemote(topic, "echo", ({ data }) => ++handled && data).ready]);
  });
  expect(await each((n) => live.send("hello", n) ?? Tidelog.requestRemote(topic, "echo", n))).toEqual([0, 1, 2]);
  expect(await each(() => handled)).toEqual([1, 1, 1]);
  await expect.poll(() => each(() => heard.sort().join())).toEqual(["1,2", "0,2", "0,1"]);
});

test("a tab that is hidden asks for a lease that outlasts slowed timers", async () => {
  const [tab] = await openTabs(await fresh("plain"), 1, "30s");
  const leases = await tab.evaluate(async () => {
    const [asked, found] = [[], []];
    const { send } = WebSocket.prototype;
    WebSocket.prototype.send = function (text) {
      if (text.includes("presence.join")) asked.push(JSON.parse(text.split("\n")[0]).ttl);
      send.call(this, text);
    };
    for (const value of [true, false]) {
      asked.length = 0;
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
      found.push(await until(() => asked[0]));
    }
    return found;
  });
  expect(leases).toEqual([150_000, 30_000]);
});
