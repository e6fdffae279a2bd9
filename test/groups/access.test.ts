import { expect, test } from "vitest";
import { cancelScheduled, consume, listScheduled } from "../../src/index.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { httpGroup, jobs, useServer } from "./setup.ts";

const world = useServer({ vars: { TIDELOG_SECRET: "a secret for these tests, of some length" } });

async function as(name, subject, ...rights) {
  const token = await world.server.token({ subject, ...Object.fromEntries(rights.map((right) => [right, [name]])) });
  const http = httpTopic(world.server, name, token);
  const client = world.connect({ token });
  return { http, client, group: httpGroup(http), topic: client.topic(name) };
}

test.each([
  ["GET", "", "consume"],
  ["PUT", "", "consume"],
  ["POST", "/pull", "consume"],
  ["POST", "/ack", "consume", { acks: [] }],
  ["GET", "/dead-letters", "consume"],
  ["GET", "/dead-letters/errors", "consume"],
  ["GET", "/deliveries", "consume"],
  ["POST", "/pause", "admin"],
  ["POST", "/resume", "admin"],
  ["POST", "/seek", "admin", { to: "now" }],
  ["POST", "/dead-letters/replay", "admin", { all: true }],
  ["POST", "/dead-letters/discard", "admin", { all: true }],
  ["DELETE", "/deliveries", "admin"],
  ["DELETE", "", "admin"],
])("%s /groups/g%s needs %s", async (method, path, right, body = undefined) => {
  const name = freshTopic();
  const [holder, other] = await Promise.all([
    as(name, "a", right),
    as(name, "b", ...["subscribe", "publish", "consume"].filter((each) => each !== right)),
  ]);
  await holder.group.join();
  expect((await other.group.request(method, path, body)).status).toBe(403);
  await holder.group.ok(method, path, body);
});

test("a member without the right closes with the reason", async () => {
  const { client, topic } = await as(freshTopic(), "a", "subscribe", "publish");
  client.lifecycle.on("error", () => {});
  await expect(consume(topic, { group: "g" }, () => {}).ready).rejects.toMatchObject({ code: "forbidden" });
});

test("publishing with an ack needs the right to publish, and is stamped with the member's subject", async () => {
  const name = freshTopic();
  const [admin, reader] = await Promise.all([as(name, "boss", "admin"), as(name, "reader", "consume")]);
  await admin.group.join({ types: ["job"], retry: { delay: 0 } });
  await admin.http.publish(jobs(1));
  const publish = [{ type: "done", authid: "someone else" }];
  const { refused } = await reader.group.settle(await reader.group.pull(), { publish });
  expect(refused).toMatchObject([{ error: expect.stringContaining("forbidden") }]);
  await admin.group.settle(await admin.group.pull(), { publish });
  expect(await admin.http.readAll({ type: "done" })).toMatchObject([{ authid: "boss" }]);
});

test("a publisher lists and cancels only its own scheduled events, and an admin all", async () => {
  const name = freshTopic();
  const [ann, bob, boss, reader] = await Promise.all([
    as(name, "ann", "publish"),
    as(name, "bob", "publish"),
    as(name, "boss", "admin"),
    as(name, "reader", "subscribe", "consume"),
  ]);
  const { id } = await ann.topic.publish("job", 1, { delay: "1h" });
  const totals = await Promise.all([ann, bob, boss].map(async ({ topic }) => (await listScheduled(topic)).total));
  expect(totals).toEqual([1, 0, 1]);
  await expect(listScheduled(reader.topic)).rejects.toMatchObject({ code: "forbidden" });
  await expect(cancelScheduled(reader.topic, id)).rejects.toMatchObject({ code: "forbidden" });
  expect([await cancelScheduled(bob.topic, id), await cancelScheduled(boss.topic, id)]).toEqual([false, true]);
});
