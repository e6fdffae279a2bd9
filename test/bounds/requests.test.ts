// A request that takes many objects keeps within production's limits on calls.
import { expect, test } from "vitest";
import { httpGroup, jobs, range, useServer } from "../groups/setup.ts";
import { httpTopic } from "../support/http.ts";
import { METERED_WORKER } from "../support/meter/read.ts";
import { expectWithinLimits } from "./within-limits.ts";

const world = useServer({ worker: METERED_WORKER });
const keyOf = (n) => `k${n}`;

test.each([{ partitions: 4 }, { socketsPerObject: 1 }])(
  "a socket that listens may pipeline frames, with %j",
  async (settings) => {
    const log = httpTopic(world.server);
    await log.configure(settings);
    using _first = await log.socket();
    using socket = await log.socket();
    await socket.call({ op: "listen" });
    const send = (seq, after) => socket.call({ op: "publish", producer: "p", seq, after }, jobs(4, keyOf, seq));
    for (let first = 1; first <= 160; first += 32) {
      const replies = await Promise.all(
        range(8).map((at) => send(first + at * 4, at ? first + at * 4 - 1 : undefined)),
      );
      expect(replies.flatMap(({ error, result }) => error ?? result.outcomes.filter((each) => each.error))).toEqual([]);
    }
    await expect.poll(socket.events).toHaveLength(160);
    await expectWithinLimits(world.server);
  },
);

test("a partitioned topic may be written, read, worked, listed and deleted", async () => {
  const log = httpTopic(world.server);
  const group = httpGroup(log);
  await log.configure({ partitions: 16 });
  await group.join();
  const [read, pulled] = [log.read({ wait: "15s" }), group.pull({ wait: "15s" })];
  await log.publish(jobs(2000, keyOf));
  expect((await read).events).not.toEqual([]);
  expect(await group.settle(await pulled, { publish: [{ type: "done" }] })).toEqual({ lost: [] });
  expect(await log.readAll({ type: "job" })).toHaveLength(2000);
  const listing = await fetch(`${world.server.url}/v1/topics?refresh=true&prefix=${log.name}`);
  expect((await listing.json()).topics).toMatchObject([{ groups: 1 }]);
  await log.ok("DELETE");
  await expectWithinLimits(world.server);
});
