import { fileURLToPath } from "node:url";
import { expect, onTestFinished, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { inboxSuite } from "./inbox.suite.ts";
import { outboxSuite } from "./outbox.suite.ts";
import { byKey, keyOf, NUMBERS, startControl } from "./support/crossing.ts";
import { openD1 } from "./support/databases.ts";
import { fixture } from "./support/fixture.ts";

const startWorker = () =>
  startServer({
    worker: fileURLToPath(new URL("support/d1-worker.ts", import.meta.url)),
    miniflare: { d1Databases: ["DB"] },
  });

const world = fixture(startWorker, async (_, { miniflare }) => openD1(await miniflare.getD1Database("DB")));

outboxSuite(world);
inboxSuite(world);

test("a Worker relays 2,000 events once and in order per key, while it and the server are killed", async () => {
  const worker = await startWorker();
  onTestFinished(worker.close);
  const control = await startControl();
  const { name, http } = world.fresh();
  const call = async (body) => {
    const request = { name, url: world.server.url, control: control.url, ...body };
    return (await fetch(worker.url, { method: "POST", body: JSON.stringify(request) })).json();
  };
  const events = NUMBERS.map((n) => ({ topic: name, type: "t", key: keyOf(n), data: n }));
  expect(await call({ events })).toMatchObject({ pending: 2000 });

  // As cron triggers and requests would, two callers keep draining, whatever becomes of the Worker.
  let isDone = false;
  onTestFinished(() => {
    isDone = true;
  });
  const keepDraining = () =>
    expect.poll(async () => isDone || (await call()).pending === 0, { timeout: 150_000 }).toBe(true);
  let held = control.hold("after", 3);
  const draining = Promise.all([keepDraining(), keepDraining()]);
  await held;
  held = control.hold("before", 3);
  await worker.restart();
  await held;
  held = control.hold("before", 3);
  await worker.restart();
  (await held)();
  await world.server.restart();
  await draining;

  expect(byKey((await http.readAll()).map(({ data }) => data))).toEqual(byKey(NUMBERS));
});
