// What one group has or does costs the others nothing, and one pull's work is bounded.
import { describe, expect, test } from "vitest";
import { dataOf, httpGroup, jobs, range, useServer } from "../groups/setup.ts";
import { METERED_WORKER, measure } from "../support/meter/read.ts";

const world = useServer({ worker: METERED_WORKER });

test.each([1, 2])("figures are given without reading the groups' open events (%i partitions)", async (partitions) => {
  const { http } = world.fresh();
  const groups = range(40).map((n) => httpGroup(http, `g${n}`));
  await http.configure({ partitions });
  await http.publish(jobs(3000, (n) => `k${n % 500}`));
  for (const group of groups) {
    await group.join({ lease: "1h" });
    await group.pull({ max: 1000 });
  }
  const figures = {
    "GET groups": async () => {
      const listed = (await http.ok("GET", "/groups")).groups;
      expect(listed.map(({ lag, inFlight }) => [lag, inFlight > 0])).toEqual(groups.map(() => [3000, true]));
    },
    "the directory": async () => {
      const listing = await fetch(`${world.server.url}/v1/topics?refresh=true&prefix=${http.name}`);
      expect((await listing.json()).topics[0]).toMatchObject({ groups: 40, lag: 40 * 3000 });
    },
  };
  for (const [name, get] of Object.entries(figures)) {
    // Twice over for each, as an object may report to the directory meanwhile.
    const { charsRead } = await measure(world.server, get);
    expect.soft(charsRead / groups.length / partitions, `characters for a group, by ${name}`).toBeLessThan(2 * 1000);
  }
});

describe("with a hundred long patterns", () => {
  const types = [...range(99).map((n) => `**.${"a.".repeat(200)}b${n}`), "wanted"];
  const long = "a.".repeat(400);

  test("a pull looks through no more events of new types than a read does", async () => {
    const { http, group } = world.fresh();
    await group.join({ types });
    const offsets = await http.publish([...range(12).map((n) => ({ type: long + n })), { type: "wanted", data: 1 }]);
    const { next } = await http.read(types.slice(0, 30).map((type) => ["type", type]));
    const readThrough = offsets.indexOf(next) + 1;
    expect(readThrough).toBeGreaterThan(0);
    expect(readThrough).toBeLessThan(6);
    await group.pull();
    expect(offsets.length - (await group.info()).lag).toBeLessThanOrEqual(readThrough);
    expect(dataOf(await group.pull({ wait: "15s" }))).toEqual([1]);
  });

  test("a pull that waits gets past a backlog of one long type", async () => {
    const { http, group } = world.fresh();
    await group.join({ types });
    await http.publish([...range(50).map(() => ({ type: `${long}0` })), { type: "wanted", data: 1 }]);
    // The first may end at its bound, once it has matched the type.
    const pulled = [...(await group.pull()), ...(await group.pull()), ...(await group.pull())];
    expect(dataOf(pulled)).toEqual([1]);
  });
});

describe.each(["awake", "hibernated"])("parked members, on a topic that has been %s", (state) => {
  const CHANGES = {
    "an ack": (group, leased) => group.settle(leased),
    "a release": (group, leased) => group.settle(leased, { outcome: "release" }),
    "a seek": (group) => group.ok("POST", "/seek", { to: "start" }),
  };

  test.each(Object.keys(CHANGES))("are woken by %s in their own group only", async (change) => {
    const { http, group } = world.fresh();
    await group.join({ lease: "1h" });
    await http.publish(jobs(2, () => "k"));
    await httpGroup(http, "other").join({ from: "now" });
    const leased = await group.pull();
    using own = await http.socket();
    using other = await http.socket();
    expect((await own.call({ op: "groups.pull", group: "g", park: true })).result.parked).toBe(true);
    expect((await other.call({ op: "groups.pull", group: "other", park: true })).result.parked).toBe(true);
    if (state === "hibernated") await world.server.evict(http.name);

    await CHANGES[change](group, leased);
    await expect.poll(() => own.of("groups.ready")).toHaveLength(1);
    // Its answer follows whatever was sent before.
    await other.call({ op: "unlisten" });
    expect(other.of("groups.ready")).toEqual([]);
    await http.publish(jobs(1));
    await expect.poll(() => other.of("groups.ready")).toHaveLength(1);
  });
});
