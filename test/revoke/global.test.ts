// Locally all objects share one isolate, so `elsewhere` stands for a revocation that was made in another.
import { expect, test } from "vitest";
import { httpGroup, jobs } from "../groups/setup.ts";
import { LAYOUTS } from "../scaling/fixture.ts";
import { probesOf } from "../scaling/probes.ts";
import { dataOf, numbered } from "../worker/serve.ts";
import { expectRevoked, REVOKED, until, useRevoking } from "./fixture.ts";

const topicIn = useRevoking();
const statusOf = async (http) => (await http.request("GET", "/events")).status;

test("while nobody has been revoked, a list that is out of reach stops nobody", async () => {
  const { server, log, ask } = await topicIn("plain");
  const list = probesOf(server, "*revocations").home;
  await ask("pass", 30_000);
  await log.publish(numbered(1));
  await list({ op: "revocations.global.read" });
  await ask("pass", 30_000);
  expect(await statusOf(log)).toBe(200);
  await list({ op: "" });
});

test.each(LAYOUTS)("on a %s topic, 30 s on, the subject is given nothing and can do nothing", async (layout) => {
  const { as, log, ask, evictAll } = await topicIn(layout);
  const subject = `bob of ${layout}`;
  const bob = await as(subject);
  await httpGroup(log).join();
  using reader = await bob.socket();
  using ann = await (await as("ann")).socket();
  using writer = await bob.socket();
  using member = await bob.socket();
  for (const socket of [reader, ann]) await socket.call({ op: "listen" });
  await member.call({ op: "presence.join", id: "m", ttl: 600_000 }, ["1"]);
  await evictAll();
  await ask("elsewhere", "add", subject);
  await ask("pass", 30_000);
  // The first to find the copy old is a socket's frame; after that, a delivery.
  await writer.call({ op: "publish", producer: "p", seq: 1 }, [{ type: "t" }]);
  await ask("pass", 30_000);
  const admin = await as("admin");
  await admin.publish(numbered(3));
  await until(() => expect(dataOf(ann.events()).sort()).toEqual([0, 1, 2]));
  expect(await admin.ok("GET", "/presence")).toMatchObject({ members: [] });
  for (const socket of [reader, writer, member, await bob.socket()]) await expectRevoked(socket);
  expect(reader.events()).toEqual([]);
  expect(await admin.readAll()).toHaveLength(3);
  expect((await bob.request("GET", "/events")).body).toMatchObject(REVOKED);
  expect(await statusOf(await as(subject))).toBe(200);
});

test("frames that wait for the list keep their order", async () => {
  const { as, ask } = await topicIn("plain");
  using socket = await (await as("ann")).socket();
  await socket.call({ op: "listen" });
  await ask("pass", 30_000);
  const send = (event) => socket.call({ op: "publish", producer: "p", seq: event.data + 1 }, [event]);
  await Promise.all(numbered(20).map(send));
  await until(() => expect(dataOf(socket.events())).toEqual(dataOf(numbered(20))));
});

test("an SSE response, a held pull and an event that is being judged come to nothing", async () => {
  const { as, log, ask, name, probes } = await topicIn("plain", "/ruled");
  await httpGroup(log).join();
  const carl = await as("carl");
  const held = [carl.stream.read("?offset=now&live=sse"), httpGroup(carl).request("POST", "/pull", { wait: "20s" })];
  const judged = carl.request("POST", "/events", { type: "slow" });
  await until(async () => expect([(await probes.home()).sockets, await ask("isJudging", name)]).toEqual([1, true]));
  await ask("elsewhere", "add", "carl");
  await ask("pass", 30_000);
  await ask("finishJudging", name);
  expect((await judged).body).toMatchObject(REVOKED);
  await log.publish(jobs(1));
  for (const { text } of await Promise.all(held)) expect(text).not.toContain("job");
  expect(await httpGroup(log).pull()).toMatchObject([{ attempt: 1, event: { type: "job" } }]);
});

test("it wakes no topic, outlasts a crash, and can be listed and deleted", async () => {
  const { as, log, ask, server, evictAll } = await topicIn("plain");
  const dora = await as("dora");
  using socket = await dora.socket();
  await socket.call({ op: "listen" });
  await evictAll();
  await ask("started");
  const info = await ask("revoke", { subject: "dora" });
  expect(await statusOf(dora)).toBe(401);
  expect((await ask("started")).filter((name) => name === log.name)).toEqual([]);
  const headers = { authorization: `Bearer ${log.token}` };
  await probesOf(server, "*revocations").home({ crash: true });
  expect((await (await fetch(`${server.url}/v1/revocations`, { headers })).json()).revocations).toContainEqual(info);
  await fetch(`${server.url}/v1/revocations?subject=dora`, { method: "DELETE", headers });
  expect(await statusOf(dora)).toBe(200);
});

test("a deletion reaches an isolate whose only caller is the subject", async () => {
  const { as, ask } = await topicIn("plain");
  const eve = await as("eve");
  await ask("revoke", { subject: "eve" });
  await ask("elsewhere", "delete", "eve");
  expect(await statusOf(eve)).toBe(401);
  await ask("pass", 30_000);
  expect(await statusOf(eve)).toBe(200);
});

test("many requests share one read of the list, and a new token needs none", async () => {
  const { as, log, ask } = await topicIn("plain");
  await ask("pass", 30_000);
  const before = await ask("listReads");
  await (await as("ann")).publish(numbered(1));
  expect(await ask("listReads")).toBe(before);
  await Promise.all(Array.from({ length: 20 }, () => log.read()));
  expect(await ask("listReads")).toBe(before + 1);
});

test("once anyone has been revoked, a list that is out of reach is a 503 for an older token", async () => {
  const { as, log, ask, server } = await topicIn("plain");
  await ask("revoke", { subject: "fred" });
  const list = probesOf(server, "*revocations").home;
  await list({ op: "revocations.global.read" });
  await ask("pass", 30_000);
  expect([await statusOf(log), await statusOf(await as("ann"))]).toEqual([503, 200]);
  await list({ op: "" });
  expect(await statusOf(log)).toBe(200);
});
