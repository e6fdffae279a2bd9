// An export or a fork holds only events. It gives the right result, or is refused with the cause.

import { readFile } from "node:fs/promises";
import { expect, test } from "vitest";
import { freshTopic, httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, numbered, streamOf } from "../worker/serve.ts";
import { shop, trimmedAccount, useCommandLine } from "./fixture.ts";

const { server, run, json, path, save } = await useCommandLine();
const fails = (text) => ({ code: 1, err: expect.stringMatching(text) });
const fork = (source, name = freshTopic()) =>
  streamOf(server, name).request("PUT", { "stream-forked-from": `/v1/stream/${source.name}` });

test("a keyed topic that has lost events is neither imported nor forked, and its export says what it lacks", async () => {
  const [source, copy] = [httpTopic(server), httpTopic(server)];
  await trimmedAccount(source);
  const { code, err } = await run(["export", source.name, "account"]);
  expect(code).toBe(0);
  expect(err).toMatch(/no settings, schemas, groups, .*scheduled events, .*deduplication ids.*cannot rebuild/s);
  const text = await readFile(path("account"), "utf8");
  const ofFirstRelease = await save("old", text.replace(/"leavesOut".*?,"query"/, '"query"'));
  const imports = [run(["import", copy.name], { input: text }), run(["import", copy.name, ofFirstRelease])];
  expect(await Promise.all(imports)).toMatchObject([fails(/snapshots.*--partial/), fails(/may have removed/)]);
  expectProblem(await fork(source, copy.name), 409, "conflict", /versions and snapshots.*backup/);
  expect((await copy.request("GET")).status).toBe(404);
  expect(await json(["import", copy.name, "account", "--partial"])).toMatchObject([{ stored: 3 }]);
});

test("a keyed topic that has all its events is forked, and a state that outlives its events is not", async () => {
  const [keyed, sums] = [httpTopic(server), httpTopic(server, "sums/forked")];
  await keyed.configure({ keyed: true, retention: { count: 100 } });
  await keyed.publish({ type: "n", key: "a" });
  expect((await fork(keyed)).status).toBe(201);
  await sums.configure({ retention: { count: 2 } });
  for (const batch of [numbered(5000), numbered(3)]) await sums.publish(batch);
  await expect.poll(async () => (await sums.info()).events).toBeLessThan(5000);
  expectProblem(await fork(sums), 409, "conflict", /its state/);
});

test("an order is not charged again by an import or a fork", async () => {
  const { topic, order, done } = shop(server);
  await order(1);
  const forked = httpTopic(server, `${topic.name}-fork`);
  expect((await fork(topic, forked.name)).status).toBe(201);
  await order(2, forked);
  await json(["export", topic.name, "orders"]);
  for (const each of [forked, topic]) await each.ok("DELETE");
  expect(await run(["import", topic.name, "orders"])).toMatchObject(fails(/mail, saga\.order.*--run-consumers/));
  expect((await topic.request("GET")).status).toBe(404);
  expect(await done()).toEqual(["charged 1", "charged 2", "mailed 1", "mailed 2"]);
  await json(["import", topic.name, "orders", "--run-consumers"]);
  await expect.poll(async () => (await done()).filter((each) => each === "mailed 1")).toHaveLength(2);
});

test("a consumer that only the fork has handles what the fork inherits", async () => {
  const [source, { topic, done }] = [httpTopic(server), shop(server)];
  await source.publish({ type: "order.placed", data: { order: 1, effects: `effects/${topic.name}` } });
  await fork(source, topic.name);
  await expect.poll(done).toEqual(["charged 1", "mailed 1"]);
});

test("an import keeps the order of a partitioned topic's events that have no key", async () => {
  const [source, copy] = [httpTopic(server), httpTopic(server)];
  for (const topic of [source, copy]) await topic.configure({ partitions: 4 });
  await source.publish(numbered(50));
  await json(["export", source.name, "keyless"]);
  await json(["import", copy.name, "keyless"]);
  expect(dataOf(await copy.readAll())).toEqual(dataOf(numbered(50)));
});
