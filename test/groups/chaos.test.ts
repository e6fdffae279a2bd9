import { expect, test } from "vitest";
import { consume, consumerGroup } from "../../src/index.ts";
import { launchBrowser } from "../support/browser.ts";
import { startSite } from "../support/page.ts";
import { startProxy } from "../support/proxy.ts";
import { seeded } from "../support/random.ts";
import { jobs, range, useServer } from "./setup.ts";

const world = useServer();
const EVENTS = 5000;

test("four members handle 5,000 keyed events while they and the server are killed", { timeout: 180_000 }, async () => {
  const random = seeded(6);
  const pick = (count) => Math.floor(random() * count);
  const keys = range(EVENTS).map(() => `k${pick(150)}`);
  const fates = range(EVENTS).map(() => ["always fails", "fails once", "fails once"][pick(100)] ?? "succeeds");
  const { http, topic, group } = world.fresh();
  await http.publish(jobs(EVENTS, (n) => keys[n]));

  const latest = new Map();
  const wentBack = [];
  const members = [];
  const kills = range(12).map((n) => ({ at: (n + 1) * 350, server: n % 4 === 1, member: pick(4) }));
  let restarts = Promise.resolve();

  function start(slot) {
    const client = world.connect();
    const retry = { attempts: 3, delay: 5 };
    const options = { group: "g", types: "job", concurrency: 8, lease: "2s", quarantineAfter: 50, retry };
    members[slot] = client;
    consume(client.topic(http.name), options, async ({ key, data }, { attempt, publish }) => {
      if (latest.get(key) > data) wentBack.push(data);
      latest.set(key, data);
      if (data >= kills[0]?.at) kill(kills.shift(), slot);
      await new Promise((resolve) => setImmediate(resolve));
      publish("done", data, { key });
      if (fates[data] === "always fails" || (fates[data] === "fails once" && attempt === 1))
        throw new Error(fates[data]);
    });
  }

  // A closed client sends nothing more: no ack and no farewell.
  function kill({ server, member }, busy) {
    if (server) restarts = restarts.then(() => world.server.restart());
    for (const slot of new Set([member, busy])) {
      void members[slot].close();
      start(slot);
    }
  }

  for (const slot of range(4)) start(slot);
  await expect.poll(() => kills.length, { timeout: 120_000 }).toBe(0);
  await restarts;
  await expect.poll(group.info, { timeout: 120_000, interval: 200 }).toMatchObject({ lag: 0 });

  const acked = (await http.readAll({ type: "done" })).map(({ data }) => data);
  const { deadLetters } = await consumerGroup(topic, "g").deadLetters({ limit: 1000 });
  const dead = deadLetters.map(({ event }) => event.data);
  expect(dead).toEqual(range(EVENTS).filter((n) => fates[n] === "always fails"));
  expect([...acked, ...dead].sort((a, b) => a - b)).toEqual(range(EVENTS));
  for (const run of Map.groupBy(acked, (n) => keys[n]).values()) expect(run).toEqual(run.toSorted((a, b) => a - b));
  expect(wentBack).toEqual([]);
  const figures = await group.info();
  expect(figures).toMatchObject({ acked: acked.length, deadLetters: dead.length, inFlight: 0, retrying: 0 });
  // Leases did run out: there were more retries than the handlers' failures explain.
  expect(figures.retries).toBeGreaterThan(2 * dead.length + fates.filter((fate) => fate === "fails once").length);
});

test("a tab that vanishes without a close frame loses its leases", async () => {
  const { http, topic, group } = world.fresh();
  await using site = await startSite();
  await using proxy = await startProxy(world.server.url);
  await using browser = await launchBrowser();
  await http.publish(jobs(2));
  const tab = await site.open(await browser.newContext());
  await tab.evaluate(
    ([url, name]) => {
      const handler = ({ data }) => data === 1 && new Promise(() => {});
      Tidelog.consume(Tidelog.connect({ url }).topic(name), { group: "g", lease: "3s" }, handler);
    },
    [proxy.url, http.name],
  );
  await group.reaches({ acked: 1, inFlight: 1 });
  proxy.swallow();
  await tab.close();
  await group.reaches({ inFlight: 0, retrying: 1 });
  const seen = [];
  consume(topic, { group: "g" }, ({ data }, { attempt }) => seen.push({ data, isAgain: attempt > 1 }));
  await group.reaches({ acked: 2 });
  expect(seen).toEqual([{ data: 1, isAgain: true }]);
});
