// A pull's id is its caller's own: it is matched together with the token's subject and the member.
import { describe, expect, test } from "vitest";
import { dataOf, httpGroup, jobs, range } from "../groups/setup.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";

const topicIn = useTopics();

const OTHERS = [
  ["another member", "ann", "b"],
  ["another subject", "bob", "a"],
];

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  async function open() {
    const place = await topicIn(layout);
    const group = httpGroup(place.log);
    await group.join({ lease: "1h" });
    // It takes the one place on the topic's own object.
    await place.socket();
    const pull = async (subject, member, request = {}) =>
      httpGroup(await place.http(subject)).pull({ id: "1", member, max: 1, ...request });
    async function send(subject, frame) {
      const { error, result } = await (await place.socket(subject)).call({ group: "g", id: "1", ...frame });
      expect(error).toBeUndefined();
      return result;
    }
    return { ...place, group, pull, send };
  }

  test.each(OTHERS)("a pull by %s with the same id takes nothing that is leased", async (_, subject, member) => {
    // The keys are in different partitions, so one is not where the second pull's wait ends first.
    for (const key of ["a", "order-17"]) {
      const { log, group, pull } = await open();
      await log.publish(jobs(1, () => key));
      const leased = await pull("ann", "a");
      expect(await pull(subject, member, { wait: 50 })).toEqual([]);
      expect(await group.settle(leased)).toEqual({ lost: [] });
    }
  });

  test.each(OTHERS)("a pull by %s with the same id does not end one that is held", async (_, subject, member) => {
    const { log, socket, pull } = await open();
    const held = (await socket("ann")).call({ op: "groups.pull", group: "g", id: "1", member: "a", wait: "15s" });
    for (const wait of [50, 0]) await pull(subject, member, { wait });
    await log.publish(jobs(1));
    expect((await held).result.deliveries).toHaveLength(1);
  });

  test.each(OTHERS)("a leave by %s with the same id gives back only its own", async (_, subject, member) => {
    const { log, group, pull, send } = await open();
    await log.publish(jobs(2));
    const leased = await pull("ann", "a");
    await pull(subject, member);
    await send(subject, { op: "groups.leave", member });
    expect(await group.settle(leased)).toEqual({ lost: [] });
    expect(dataOf(await group.pull())).toEqual([1]);
  });

  test("a leave that names no member gives back its subject's pull, and nobody else's", async () => {
    const { log, group, pull, send } = await open();
    await log.publish(jobs(2));
    const leased = await pull("ann", "a");
    await send("bob", { op: "groups.pull", member: "b" });
    await send("bob", { op: "groups.leave" });
    expect(await group.settle(leased)).toEqual({ lost: [] });
    expect(dataOf(await group.pull())).toEqual([1]);
  });

  test.each(["HTTP", "a socket"])("a pull that is sent again by %s gets the same deliveries", async (way) => {
    for (const key of ["a", "order-17"]) {
      const { log, group, pull, send } = await open();
      const again = async () =>
        way === "HTTP" ? pull("ann", "a") : (await send("ann", { op: "groups.pull", member: "a" })).deliveries;
      await log.publish(jobs(1, () => key));
      const first = await again();
      // Now every partition has something that it could give instead.
      await log.publish(range(40).map((n) => ({ type: "job", key: `k${n}` })));
      expect(first).toHaveLength(1);
      expect(await again()).toEqual(first);
      expect(await group.info()).toMatchObject({ inFlight: 1 });
    }
  });

  test("a pull is still its subject's after hibernation", async () => {
    const { log, pull, evictAll } = await open();
    await log.publish(jobs(2));
    const first = await pull("ann", "a");
    await evictAll(0);
    expect(dataOf(await pull("bob", "a"))).toEqual([1]);
    expect(await pull("ann", "a")).toEqual(first);
  });
});
