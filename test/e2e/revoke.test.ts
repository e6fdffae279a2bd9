import { expect, test } from "vitest";
import { inTab, useBrowser } from "./fixture.ts";

const setUp = useBrowser({ TIDELOG_SECRET: "a secret that only these tests use, and long enough" });
const BOB = { subject: "bob", subscribe: ["**"], publish: ["**"] };

/** Follows the topic with whatever token the tab's `given` is at the time. */
function signIn(token) {
  globalThis.given = token;
  return follow({}, { user: "bob", token: () => given });
}

test("each tab of a revoked user is denied, and what they had not sent goes out once with a later token", async () => {
  const { open, server, log, logged, proxy } = await setUp();
  const token = await server.token(BOB);
  const tabs = [await open(signIn, token), await open(signIn, token)];
  await tabs[0].evaluate(() => topic.publish("n", 0));
  await log.ok("POST", "/revocations", { subject: "bob" });
  for (const tab of tabs)
    await inTab(tab, () => [client.state, client.error?.details.revoked]).toEqual(["denied", true]);
  await tabs[1].evaluate(async () => {
    void topic.publish("n", 2).catch(() => {});
    await topic.enqueue("n", 3);
  });
  const posts = () => proxy.requests.filter((request) => JSON.stringify(request).includes("/frames")).length;
  const before = posts();
  await expect.poll(posts).toBeGreaterThan(before + 3);
  await log.publish({ type: "n", data: 1 });
  expect(await tabs[1].evaluate(() => [client.state, seen])).toEqual(["denied", [0]]);
  expect(await logged()).toEqual([0, 1]);
  // They are in IndexedDB, so they outlast the tab that made them.
  await tabs[1].close();
  await tabs[0].evaluate((later) => Object.assign(globalThis, { given: later }) && 0, await server.token(BOB));
  await inTab(tabs[0], () => [client.state, seen]).toEqual(["online", [0, 1, 2, 3]]);
  expect(await logged()).toEqual([0, 1, 2, 3]);
});

test("a page that stays online for another topic gets an error that names the revoked one", async () => {
  const { open, server, log } = await setUp();
  const tab = await open(signIn, await server.token(BOB));
  await tab.evaluate(() => {
    globalThis.errors = collect(client.lifecycle, "error");
    return client.topic("another").subscribe().ready;
  });
  await inTab(tab, () => client.session.status.openSockets).toBe(2);
  await log.ok("POST", "/revocations", { subject: "bob" });
  const told = () => [client.state, ...errors.map(({ topic, error }) => [topic, error.code, error.details.revoked])];
  await inTab(tab, told).toEqual(["online", [log.name, "unauthenticated", true]]);
});
