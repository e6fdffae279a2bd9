import { expect, test } from "vitest";
import { METERED_WORKER, takeReadings } from "../support/meter/read.ts";
import { seeded } from "../support/random.ts";
import { dataOf, jobs, range, useServer } from "./setup.ts";

const world = useServer({ worker: METERED_WORKER });
const counts = async () => (await takeReadings(world.server)).bill;

async function withBacklog(count, keyOf, settings = {}) {
  const made = world.fresh();
  await made.group.join({ lease: "10m", ...settings });
  for (let n = 0; n < count; n += 10_000) await made.http.publish(jobs(Math.min(10_000, count - n), keyOf, n));
  return made;
}

test.each([
  ["no keys", undefined],
  ["a key each", (n) => `k${n}`],
  ["two keys", (n) => `k${n % 2}`],
  ["a hundred keys", (n) => `k${n % 100}`],
])("four members with batches of 100 write under 0.1 rows an event: %s", async (_name, keyOf) => {
  const { group } = await withBacklog(10_000, keyOf);
  await counts();
  for (let acked = 0; acked < 10_000; ) {
    const batches = await Promise.all(range(4).map(() => group.pull({ perKey: 100 })));
    await Promise.all(batches.filter((batch) => batch.length).map((batch) => group.settle(batch)));
    expect(batches.flat()).not.toEqual([]);
    acked += batches.flat().length;
  }
  const { rowsWritten } = await counts();
  expect(rowsWritten).toBeGreaterThan(0);
  expect(rowsWritten / 10_000).toBeLessThan(0.1);
});

test("a pull reads the same few rows whatever the backlog, and one that finds nothing writes none", async () => {
  const { group } = await withBacklog(50_000);
  await counts();
  await group.pull();
  expect((await counts()).rowsRead).toBeLessThan(20);
  await group.ok("POST", "/seek", { to: "now" });
  await group.pull();
  const sizes = () => counts().then(({ rowsWritten }) => rowsWritten);
  // The directory's report follows a change by a moment.
  await expect.poll(() => sizes().then(() => group.pull().then(sizes))).toBe(0);
});

test.each(["waits for a retry", "is with a handler"])(
  "a key that %s, with a long backlog, holds up no other",
  async (how) => {
    const { http, group } = await withBacklog(50_000, () => "stuck");
    const first = await group.pull({ max: 1 });
    if (how.includes("retry")) await group.settle(first, { outcome: "retry", delay: "1h" });
    await http.publish(jobs(1, () => "other", -1));
    await counts();
    expect(dataOf(await group.pull({ wait: "15s" }))).toEqual([-1]);
    expect((await counts()).rowsWritten).toBeLessThan(500);
    const [{ size }] = await world.server.sql(http.name, "SELECT length(open) AS size FROM groups");
    expect(size).toBeLessThan(30_000);

    await http.publish(jobs(1, () => "third", -2));
    await counts();
    expect(dataOf(await group.pull())).toEqual([-2]);
    expect((await counts()).rowsRead).toBeLessThan(30);
    expect(await group.info()).toMatchObject({ lag: 50_002 });
  },
);

test.each([1, 2])(
  "random outcomes on hot and cold keys keep each key in order, and leave nothing behind (seed %i)",
  async (seed) => {
    const random = seeded(seed);
    const keys = range(12_000).map(() =>
      random() < 0.8 ? `hot${Math.floor(random() * 3)}` : `cold${Math.floor(random() * 400)}`,
    );
    const { http, group } = await withBacklog(keys.length, (n) => keys[n], { retry: { attempts: 1000 } });
    const pending = Map.groupBy(keys.keys(), (n) => keys[n]);
    const hands = [];
    const busy = new Set();
    let dead = 0;
    for (let left = keys.length, step = 0; left > 0; step++) {
      if (step % 40 === 20) await world.server.evict(http.name);
      const request = { max: 1 + Math.floor(random() * 1000), perKey: 1 + Math.floor(random() * 600) };
      const runs = Map.groupBy(
        await group.pull({ ...request, wait: hands.length ? 0 : "5s" }),
        ({ event }) => event.partitionkey,
      );
      for (const [key, run] of runs) {
        expect([busy.has(key), dataOf(run)]).toEqual([false, pending.get(key).slice(0, run.length)]);
        busy.add(key);
      }
      if (runs.size > 0) hands.push(runs);
      expect(hands.length, `stalled with ${left} left`).toBeGreaterThan(0);
      if (hands.length < 3 && runs.size > 0) continue;
      const acks = [];
      for (const [key, run] of hands.splice(Math.floor(random() * hands.length), 1)[0]) {
        busy.delete(key);
        for (const { lease } of run) {
          const outcome = random() < 0.99 ? "ack" : ["retry", "release", "reject"][Math.floor(random() * 3)];
          acks.push({ lease, outcome, delay: random() * 20 });
          if (outcome === "retry" || outcome === "release") break;
          if (outcome === "reject") dead++;
          pending.get(key).shift();
          left--;
        }
      }
      expect(await group.ok("POST", "/ack", { acks })).toEqual({ lost: [] });
    }
    expect(await group.info()).toMatchObject({ lag: 0, retrying: 0, deadLetters: dead, acked: keys.length - dead });
    expect(await world.server.sql(http.name, "SELECT * FROM group_held")).toEqual([]);
  },
);
