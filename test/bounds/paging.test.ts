// To page through four times as much reads about four times the rows. Were each page to read all, it would be sixteen.
import { describe, expect, test } from "vitest";
import { httpGroup, range, useServer } from "../groups/setup.ts";
import { httpTopic } from "../support/http.ts";
import { METERED_WORKER, measure } from "../support/meter/read.ts";

const world = useServer({ worker: METERED_WORKER });
const SIZES = [250, 1000];
const FAR = Date.parse("2999-01-01T00:00:00Z");

const events = (count, more) => range(count).map((n) => ({ type: `t${n % 3}`, key: `k${n}`, ...more?.(n) }));
const schedule = (step) => (log, count) =>
  log.publish(events(count, (n) => ({ deliverat: new Date(FAR + n * step).toISOString() })));

async function rejectAll(log, count) {
  const group = httpGroup(log);
  await group.join({ record: true });
  await log.publish(events(count));
  for (let left = count; left > 0; ) {
    const deliveries = await group.pull({ max: 1000 });
    await group.settle(deliveries, { outcome: "reject" });
    left -= deliveries.length;
  }
}

async function pageThrough(log, path, list, filter, count) {
  let seen = 0;
  let after;
  do {
    const page = await log.ok(
      "GET",
      `${path}?${new URLSearchParams({ ...filter, limit: 50, ...(after && { after }) })}`,
    );
    expect(page.total).toBe(count);
    seen += page[list].length;
    after = page.next;
  } while (after);
  expect(seen).toBe(count);
}

describe.each([1, 2])("with %i partitions, rows are read in proportion to", (partitions) => {
  test.each([
    ["scheduled events", schedule(1000), "/scheduled", "scheduled"],
    ["events that are all due at one instant", schedule(0), "/scheduled", "scheduled"],
    ["dead letters", rejectAll, "/groups/g/dead-letters", "deadLetters"],
    ["delivery records", rejectAll, "/groups/g/deliveries", "deliveries"],
  ])("%s", async (_, fill, path, list) => {
    const logs = SIZES.map(() => httpTopic(world.server));
    for (const [at, log] of logs.entries()) {
      await log.configure({ partitions });
      await fill(log, SIZES[at]);
    }
    for (const filter of [{}, { type: "*" }]) {
      const rows = [];
      for (const [at, log] of logs.entries()) {
        const { bill } = await measure(world.server, () => pageThrough(log, path, list, filter, SIZES[at]));
        rows.push(bill.rowsRead);
      }
      expect.soft(rows[1] / rows[0], `${rows} rows with ${JSON.stringify(filter)}`).toBeLessThan(6);
    }
  });
});
