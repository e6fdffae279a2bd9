// The other tests here pass when the meter finds nothing, so these show that it can.
import { expect, test } from "vitest";
import { useServer } from "../groups/setup.ts";
import {
  heapAfterCollection,
  measure,
  measureUntilAsleep,
  peekAtReadings,
  takeReadings,
} from "../support/meter/read.ts";

const world = useServer({ worker: `${import.meta.dirname}/chain-worker.ts`, miniflare: { inspectorPort: 0 } });

const send = async (order) => (await fetch(world.server.url, { method: "POST", body: JSON.stringify(order) })).text();
const ending = (outcome, order) => measure(world.server, async () => expect(await send(order)).toContain(outcome));

test.each([false, true])("a chain fails at its eighth link (by fetch: %s)", async (byFetch) => {
  expect(await ending("done", { path: [..."abcdef"], byFetch })).toMatchObject({ deepest: 7, selfCallers: [] });
  expect(await ending("depth limit", { path: [..."abcdefg"], byFetch })).toMatchObject({ deepest: 8 });
});

test("an object's call is charged to its newest request, so a loop that calls its own stub goes deeper", async () => {
  const { deepest, selfCallers } = await ending("depth limit", { path: ["a", "a"], timesThere: 10 });
  expect([deepest, selfCallers]).toEqual([8, ["a"]]);
});

test("an alarm starts at depth 1", async () => {
  await takeReadings(world.server);
  await send({ path: [..."labcdef"], later: true });
  await expect.poll(() => peekAtReadings(world.server)).toMatchObject({ deepest: 7, bill: { objectRequests: 8 } });
});

test.each([
  ["the Worker", { path: ["a"], times: 1001 }],
  ["an object", { path: ["a", "b"], timesThere: 1001 }],
])("%s gets 1,000 subrequests", async (_, order) => {
  expect(await ending("Too many subrequests", order)).toMatchObject({ mostSubrequests: 1001 });
});

test("rows, and the text that is read, are counted", async () => {
  const { bill, charsRead } = await ending("done", { path: ["table"], rows: ["abc", "de"] });
  expect(charsRead).toBe(5);
  expect(bill).toMatchObject({ workerRequests: 1, objectRequests: 1, socketMessages: 0 });
  expect(Math.min(bill.rowsRead, bill.rowsWritten)).toBeGreaterThanOrEqual(2);
});

test("an object is awake while its timer is pending, and no longer", async () => {
  const { awakeMsOf } = await measureUntilAsleep(world.server, () => send({ path: ["timer"], timer: 1000 }));
  expect(awakeMsOf.timer).toBeGreaterThanOrEqual(1000);
  expect(awakeMsOf.timer).toBeLessThan(10_000);
});

test("what an object keeps is in the heap", async () => {
  const before = await heapAfterCollection(world.server);
  await send({ path: ["keeper"], keep: 8_000_000 });
  expect((await heapAfterCollection(world.server)) - before).toBeGreaterThan(7);
});
