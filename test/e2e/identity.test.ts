import { launch } from "puppeteer-core";
import { expect, onTestFinished, test } from "vitest";
import { numbered } from "../client/fixture.ts";
import { findChrome } from "../support/browser.ts";
import { chromiumTest, inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser({ TIDELOG_SECRET: "a secret that only these tests use, and long enough" });
const ALL = { subscribe: ["**"], publish: ["**"] };
const signIn = (token) => follow({ name: "s" }, { user: "ann", token });

chromiumTest("a page that comes back from the back/forward cache after a sign-out is closed", async () => {
  const { open, log, logged, site, server, path, proxy } = await setUp();
  // Playwright turns this cache off, and loses track of a page that comes back from it.
  const browser = await launch({
    executablePath: await findChrome(),
    args: ["--no-sandbox", "--disable-gpu", "--enable-bfcache"],
  });
  onTestFinished(() => browser.close());
  const token = await server.token({ subject: "ann", ...ALL });
  const tab = await open(signIn, token, browser);
  await tab.goto(`${site.url}/sign-out${path}`);
  await tab.evaluate((given) => join({ user: "ann", token: given }) ?? client.clear(), token);
  await log.publish(numbered([0]));
  const requests = proxy.requests.length;
  await tab.goBack();
  // A page that had been loaded anew would have no `client` at all.
  await inTab(tab, () => globalThis.client?.state).toBe("closed");
  expect(await tab.evaluate(async () => [await codeOf(topic.publish("n", 1)), seen])).toEqual(["closed", []]);
  expect([await logged(), proxy.requests.length]).toEqual([[0], requests]);
});

test("a frozen page closes as it wakes if its user has signed out, even if they have signed in again", async () => {
  const { open, server } = await setUp();
  const token = await server.token({ subject: "ann", ...ALL });
  const tell = (tab, type) => tab.evaluate((one) => document.dispatchEvent(new Event(one)) && client.state, type);
  const ann = await open(signIn, token);
  const bob = await open(
    (given) => follow({}, { user: "bob", token: given }),
    await server.token({ subject: "bob", ...ALL }),
  );
  for (const tab of [ann, bob]) await tell(tab, "freeze");
  const other = await open(signIn, token);
  await other.evaluate(() => client.clear());
  const traces = () => Object.keys(localStorage).map((key) => /"(ann|bob)"/.exec(key)[1]);
  await inTab(ann, traces).toEqual(["bob"]);
  await other.evaluate(signIn, token);
  await tell(other, "freeze");
  await inTab(ann, traces).toHaveLength(2);
  expect(await tell(ann, "resume")).toBe("closed");
  for (const tab of [bob, other]) expect(await tell(tab, "resume")).not.toBe("closed");
});

test("a tab with a better token than the socket's owner uses it, and the owner gains nothing", async () => {
  const { open, server, logged } = await setUp();
  const old = await open(signIn, await server.token({ subject: "ann", subscribe: ["**"] }));
  await inTab(old, () => client.session.status.openSockets).toBe(1);
  const fresh = await open(signIn, await server.token({ subject: "ann", ...ALL }));
  await fresh.evaluate(async () => {
    const calls = [];
    for (const n of [0, 2, 4]) calls.push(topic.publish("n", n), await topic.enqueue("n", n + 1));
    await Promise.all([...calls, client.flush()]);
  });
  expect(await logged()).toEqual([0, 1, 2, 3, 4, 5]);
  for (const tab of [old, fresh]) await inTab(tab, () => seen).toEqual([0, 1, 2, 3, 4, 5]);
  expect(await old.evaluate(() => codeOf(topic.publish("n", 6)))).toBe("forbidden");
});

chromiumTest("what was enqueued offline waits for its user, though the site's cookie is now another's", async () => {
  const { open, server, log, proxy, context } = await setUp();
  let subject = "ann";
  await context.route("**/token", async (route) => route.fulfill({ body: await server.token({ subject, ...ALL }) }));
  const start = () => join({ user: "ann", token: new URL("/token", location.href) });
  const tab = await open(start);
  await tab.evaluate(() => topic.publish("n", 0).then(() => client.flush()));
  proxy.refuse();
  await tab.evaluate(() => topic.enqueue("n", 1));
  subject = "bob";
  await tab.reload();
  proxy.restore();
  await tab.evaluate(start);
  await inTab(tab, () => [client.state, client.error?.details.subject, client.outbox.pending]).toEqual([
    "denied",
    "bob",
    1,
  ]);
  subject = "ann";
  await tab.evaluate(() => client.flush());
  expect(await log.readAll()).toMatchObject([{ authid: "ann" }, { authid: "ann", data: 1 }]);
});
