import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { checkConsumers } from "../../worker/features/groups/declaration.ts";
import { httpTopic } from "../support/http.ts";
import { jobs, useServer } from "./setup.ts";

const worker = fileURLToPath(new URL("edge-worker.ts", import.meta.url));
const world = useServer({ worker, vars: { TIDELOG_AUTH: "open", SENDER: "shop@example.com" } });
const job = (data) => ({ type: "job", data });
const dataIn = async (http, type) => (await http.readAll({ type })).map(({ data }) => data);

test("a declared consumer runs with env and no client, on the topics that match", async () => {
  const { http, group } = world.fresh("mail/box");
  await http.publish([job("hello"), { ...job("elsewhere"), id: "e" }]);
  await group.reaches({ acked: 2, lag: 0 });
  expect(await dataIn(http, "sent")).toContainEqual({ data: "hello", sender: "shop@example.com", attempt: 1 });
  const audit = httpTopic(world.server, `audit-${http.name}`);
  expect(await audit.readAll()).toMatchObject([{ causationid: "e", correlationid: "e" }]);
  expect(await audit.ok("GET", "/groups")).toEqual({ groups: [] });
});

test("one that hangs or throws holds up neither appends, scheduled events nor its other events", async () => {
  const { http, group } = world.fresh("mail/box");
  await http.publish([job("hang"), job("throw")]);
  await group.reaches({ inFlight: 1, deadLetters: 1 });
  await http.publish([job(1), { ...job(2), deliverat: new Date(Date.now() + 200).toISOString() }]);
  await group.reaches({ acked: 2, inFlight: 1 });
  expect((await group.deadLetters()).deadLetters).toMatchObject([{ error: "no mailbox", attempts: 2, member: "edge" }]);
});

test("a batch consumer works through a backlog", async () => {
  const { http, group } = world.fresh("rows/table");
  await http.publish(jobs(1000));
  await group.reaches({ acked: 1000, lag: 0 });
  expect(await dataIn(http, "stored")).toEqual(Array(10).fill(100));
});

test("on a partitioned topic it runs in each partition, with offsets that the topic knows", async () => {
  const { http, group } = world.fresh("offsets/of");
  await http.configure({ partitions: 3 });
  const offsets = await http.publish(jobs(9, (n) => `k${n}`));
  await group.reaches({ acked: 9 });
  expect((await dataIn(http, "seen")).sort()).toEqual(offsets.sort());
});

test("it follows pause, resume and replay, and its group cannot be deleted", async () => {
  const { http, group } = world.fresh("mail/box");
  await http.publish(job("throw"));
  await group.reaches({ deadLetters: 1 });
  await group.ok("POST", "/pause");
  await http.publish(job(1));
  await group.ok("POST", "/dead-letters/replay", { all: true });
  expect(await group.info()).toMatchObject({ lag: 2, inFlight: 0, deadLetters: 0 });
  await group.ok("POST", "/resume");
  await group.reaches({ acked: 1, deadLetters: 1, retries: 2 });
  expect((await group.request("DELETE")).body.detail).toContain("pause it instead");
});

test("it starts afresh when the topic is deleted and made again", async () => {
  const { http, group } = world.fresh("mail/box");
  await http.publish(job("hang"));
  await group.reaches({ inFlight: 1 });
  await http.ok("DELETE");
  await http.publish(job(1));
  await group.reaches({ acked: 1, lag: 0 });
});

test("after a crash, work in hand and later retries go on with no request to wake the topic", async () => {
  const { http, group } = world.fresh("mail/box");
  await http.publish([job("hang"), job("later")]);
  await group.reaches({ inFlight: 1, retrying: 1 });
  await world.server.restart();
  const audit = httpTopic(world.server, `audit-${http.name}`);
  await expect.poll(() => dataIn(audit, "resumed").then((data) => data.sort())).toEqual(["hang", "later"]);
  await group.reaches({ acked: 2 });
});

test("a wrong declaration is refused", () => {
  const good = { topic: "a", group: "g", handler() {} };
  expect(() => checkConsumers([good, { ...good, group: "h" }])).not.toThrow();
  expect(() => checkConsumers([good, good])).toThrow("Two consumers");
  expect(() => checkConsumers([{ ...good, topic: undefined }])).toThrow("topic must be");
  expect(() => checkConsumers([{ ...good, handler: undefined }])).toThrow("must be a function");
  expect(() => checkConsumers([{ ...good, batch: { maxCount: 2 } }])).toThrow("batchHandler");
  expect(() => checkConsumers([{ ...good, lease: 1 }])).toThrow("lease must be");
});
