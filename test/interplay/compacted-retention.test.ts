// Retention's count and bytes are of what compaction keeps. Upkeep takes a second to come, so these run side by side.
import { describe, expect, test, vi } from "vitest";
import { partitionOf } from "../../src/protocol/hash.ts";
import { jobs, range } from "../groups/setup.ts";
import { useTopics } from "../scaling/fixture.ts";
import { dataOf } from "../worker/serve.ts";

vi.setConfig({ maxConcurrency: 30 });

const topicIn = useTopics();

/** Keys of one partition, as retention applies to each. */
const KEYS = range(400)
  .map((n) => `k${n}`)
  .filter((key) => partitionOf(key, 8) === 0);
const [QUIET, BUSY] = KEYS;
const quietThenBusy = (count) => jobs(count + 1, (n) => (n < 0 ? QUIET : BUSY), -1);

async function expectKept(log, data) {
  await vi.waitFor(async () => expect((await log.info()).events).toBeLessThanOrEqual(data.length), 20_000);
  expect(dataOf(await log.readAll())).toEqual(data);
}

describe.concurrent.each(["plain", "partitioned"])("on a %s topic with compaction", (layout) => {
  test.each([
    [{ count: 10 }, 50],
    [{ bytes: 2000 }, 50],
    [{ count: 10 }, 5000],
  ])("a retention of %j keeps a quiet key beside %i events of a busy one", async (retention, count) => {
    const { log } = await topicIn(layout, { compaction: true, retention });
    await log.publish(quietThenBusy(count));
    await expectKept(log, [-1, count - 1]);
  });

  test("the same holds when both are turned on for a log that is long already", async () => {
    const { log } = await topicIn(layout);
    await log.publish(quietThenBusy(5000));
    await log.configure({ retention: { count: 10 }, compaction: true });
    await expectKept(log, [-1, 4999]);
  });

  test("the oldest keys still go when there are more than the count", async () => {
    const { log } = await topicIn(layout, { compaction: true, retention: { count: 3 } });
    await log.publish(jobs(25, (n) => KEYS[Math.min(n, 5)]));
    await expectKept(log, [3, 4, 24]);
  });
});
