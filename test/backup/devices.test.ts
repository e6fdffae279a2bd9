// What the client's capabilities make of a restore, when they had got further than the backup.

import { afterAll, expect, test } from "vitest";
import { z } from "zod";
import { aggregate, collections, countEvents, pipe, project, readStream, timeline } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { expectProblem, numbered } from "../worker/serve.ts";
import { backUp, restore, SERVER } from "./fixture.ts";

const server = await startServer(SERVER);
afterAll(() => server.close());

const onDevice = ({ name }) => server.connect({ reconnect: { delay: 20, maxDelay: 50 } }).topic(name);

test.for([1, 3])("a timeline and a count drop the lost events, with %i partitions", async (partitions) => {
  const topic = httpTopic(server);
  await topic.configure({ partitions });
  await topic.publish(numbered(3));
  const backup = await backUp(topic);
  await topic.publish(numbered(2, 3));
  const device = onDevice(topic);
  const [shown, unread] = [timeline(device), countEvents(device)];
  const seen = () => [shown.state.map(({ data }) => data).sort(), unread.state];
  await expect.poll(seen).toEqual([[0, 1, 2, 3, 4], 5]);
  await restore(topic, backup);
  await expect.poll(seen).toEqual([[0, 1, 2], 3]);
  await topic.publish(numbered(1, 9));
  await expect.poll(seen).toEqual([[0, 1, 2, 9], 4]);
});

test("a projection takes the restored topic's own state", async () => {
  const topic = httpTopic(server, `sums/${freshTopic()}`);
  await topic.publish(numbered(3));
  const backup = await backUp(topic);
  await topic.publish(numbered(2, 3));
  const sum = project(onDevice(topic), { name: "sum", initial: 0, reduce: (sum, { data }) => sum + data });
  await expect.poll(() => sum.state).toBe(10);
  await restore(topic, backup);
  await topic.publish(numbered(1, 100));
  await expect.poll(() => sum.state).toBe(103);
});

test("a collection drops the lost rows, and is written to again", async () => {
  const topic = httpTopic(server);
  const db = collections(onDevice(topic), { todos: z.object({ id: z.string() }) }, { onGap: "rebuild" });
  const ids = () => [...db.state.todos.keys()];
  await db.insert("todos", { id: "kept" });
  const backup = await backUp(topic);
  await db.insert("todos", { id: "lost" });
  await restore(topic, backup);
  await expect.poll(ids).toEqual(["kept"]);
  await db.insert("todos", { id: "new" });
  await expect.poll(ids).toEqual(["kept", "new"]);
});

test.for([1, 2])("a command that had loaded lost events decides again, with %i partitions", async (partitions) => {
  const topic = httpTopic(server);
  const deposit = (data) => topic.publish({ type: "deposited", key: "ann", data });
  await topic.configure({ keyed: true, partitions });
  await deposit(1);
  const backup = await backUp(topic);
  await deposit(1000);
  const reduce = (balance, { data }) => balance + data;
  const account = aggregate(onDevice(topic), { name: "balance", snapshotEvery: 1, initial: 0, reduce });
  const balances = [];
  const result = await account.execute("ann", async (balance) => {
    // The key comes to the same version again, by another event.
    if (balances.push(balance) === 1) await restore(topic, backup).then(() => deposit(2));
    return { type: "withdrawn", data: -balance };
  });
  expect(balances).toEqual([1001, 3]);
  expect(result).toMatchObject({ state: 0, version: 3 });
  const stale = "/snapshots?key=ann&name=balance@1&version=3&edition=0";
  expectProblem(await topic.request("PUT", stale, "1001"), 409, "conflict", /restored/);
  expect(await account.load("ann")).toEqual({ state: 0, version: 3 });
});

test("a reader that has lost text of a stream gets a gap, and its writer fails", async () => {
  const topic = httpTopic(server);
  const device = onDevice(topic);
  const { readable, writable } = new TransformStream();
  const source = writable.getWriter();
  const written = pipe(device, readable, { id: "answer" }).catch((error) => error);
  const reader = readStream(device, "answer")[Symbol.asyncIterator]();
  source.write("kept");
  expect(await reader.next()).toMatchObject({ value: "kept" });
  const backup = await backUp(topic);
  source.write(" lost");
  expect(await reader.next()).toMatchObject({ value: " lost" });
  await restore(topic, backup);
  await expect(reader.next()).rejects.toMatchObject({ code: "gap", details: { reason: "ahead" } });
  source.write(" more").catch(() => {});
  expect(await written).toMatchObject({ code: "conflict" });
});

test("an erasure stands in a restore's way though it took nothing from the log, or the generation is new", async () => {
  const [scheduled, renewed] = [httpTopic(server), httpTopic(server)];
  await scheduled.publish({ type: "reminder", key: "ann", deliverat: new Date(Date.now() + 3_600_000).toISOString() });
  await renewed.publish({ type: "note", key: "ann" });
  for (const topic of [scheduled, renewed]) {
    const { info } = await backUp(topic);
    if (topic === renewed) await topic.ok("POST", "/generation");
    await topic.ok("POST", "/erasures", { key: "ann" });
    expectProblem(await topic.request("PUT", "/restore", { backup: info, force: true }), 409, "conflict", /erased/);
    await restore(topic, await backUp(topic));
  }
});
