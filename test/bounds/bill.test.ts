// What Cloudflare would bill. Rows and requests are counts; time awake is held against the timers that it would show.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { consume } from "../../src/index.ts";
import { RECEIPT_SPAN } from "../../worker/kernel/log/receipts.ts";
import { range, useServer } from "../groups/setup.ts";
import { measureUntilAsleep, peekAtReadings, takeReadings } from "../support/meter/read.ts";
import { until } from "../support/until.ts";

const world = useServer({ worker: `${import.meta.dirname}/bill-worker.ts` });
const bill = (work) => measureUntilAsleep(world.server, work);
/** The shortest timer that used to be left behind was one of a second. */
const BRIEF_MS = 800;

async function publishEach(topic, count) {
  for (const n of range(count)) await topic.publish("n", n);
}

test("a lone event from a page writes one row, and one more for each span of the log", async () => {
  const { topic, http } = world.fresh();
  await publishEach(topic, RECEIPT_SPAN);
  await takeReadings(world.server);
  await publishEach(topic, 2 * RECEIPT_SPAN);
  expect((await takeReadings(world.server)).rowsOf[http.name]).toBe(2 * RECEIPT_SPAN + 2);
});

test("retention by age deletes what grew old together in one pass, at a row each", async () => {
  const { http } = world.fresh();
  const events = 60;
  await http.configure({ retention: { age: "1h" } });
  for (const n of range(events)) await http.publish({ type: "n", data: n });
  await takeReadings(world.server);
  await http.configure({ retention: { age: 1 } });
  await expect.poll(http.info).toMatchObject({ events: 0 });
  const { rowsOf } = await takeReadings(world.server);
  expect(rowsOf[http.name]).toBeGreaterThan(events);
  expect(rowsOf[http.name]).toBeLessThanOrEqual(1.2 * events);
});

test("a pass of retention by age waits for the end of its step, which is an hour at most", async () => {
  const { http } = world.fresh();
  await http.configure({ retention: { age: "30d" } });
  await sleep(2);
  await http.publish({ type: "n" });
  const [{ value }] = await world.server.sql(http.name, "SELECT value FROM state WHERE key = 'timers'");
  expect(JSON.parse(value).retention - Date.parse((await http.info()).createdAt)).toBe((30 * 24 + 1) * 3_600_000);
});

test("two events 300 ms apart leave no timer, in the topic or in the directory", async () => {
  const { topic, http } = world.fresh();
  await bill(() => topic.publish("n", 0));
  const { awakeMsOf } = await bill(async () => {
    await topic.publish("n", 1);
    await sleep(300);
    await topic.publish("n", 2);
  });
  expect(awakeMsOf[http.name]).toBeLessThan(BRIEF_MS);
  expect(awakeMsOf.directory).toBeLessThan(BRIEF_MS);
});

test("a consumer in the Worker adds an alarm, a lease and an ack to an event's row, and leaves no timer", async () => {
  const { topic, http } = world.fresh("consumed/jobs");
  async function handle(data) {
    await topic.publish("n", data);
    await until(async () => (await (await fetch(`${world.server.url}/handled`)).json()).includes(data));
  }
  await bill(() => handle("first"));
  // It forgets the alarm that it has set.
  await world.server.evict(http.name);
  const { rowsOf, awakeMsOf } = await bill(() => handle("second"));
  expect(rowsOf[http.name]).toBe(4);
  expect(awakeMsOf[http.name]).toBeLessThan(BRIEF_MS);
});

test("a member on a socket leaves no timer after an event", async () => {
  const { topic, http, group } = world.fresh();
  const handled = [];
  await bill(() => consume(topic, { group: "g" }, ({ data }) => void handled.push(data)).ready);
  await world.server.evict(http.name);
  const { awakeMsOf } = await bill(async () => {
    await topic.publish("n", 1);
    await until(async () => (await peekAtReadings(world.server)).rowsOf[http.name] === 3);
  });
  expect(awakeMsOf[http.name]).toBeLessThan(BRIEF_MS);
  expect([handled, (await group.info()).acked]).toEqual([[1], 1]);
});
