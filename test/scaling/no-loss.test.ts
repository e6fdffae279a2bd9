import { expect, test } from "vitest";
import { consume, project } from "../../src/index.ts";
import { collect, range } from "../client/fixture.ts";
import { LAYOUTS, useTopics } from "./fixture.ts";

const fresh = useTopics();
const ROUND = 60;
const KEYS = 12;

/** For each key, its numbers in the order in which they came. */
const byKey = (events) => Object.groupBy(events, ({ key }) => key);

test.each(LAYOUTS)(
  "a %s topic loses and repeats nothing, and keeps each key's order, through evictions, crashes and a restart",
  async (layout) => {
    const { server, log, user, userBehindProxy, probes, evictAll } = await fresh(layout, {});
    const writers = [await userBehindProxy("ann"), user("bob"), user("cy", { transport: "http" })];
    const readers = [user("r1"), await userBehindProxy("r2"), user("r3"), user("r4", { transport: "http" })];
    const subscriptions = readers.map(({ topic }) => topic.subscribe({ from: "start", types: "n" }));
    const seen = subscriptions.map((subscription) => collect(subscription));
    const gaps = subscriptions.map(({ lifecycle }) => collect(lifecycle, "gap"));
    const reduce = (all, { type, data }) => (type === "n" ? [...all, data] : all);
    const projection = project(readers[0].topic, { name: "all", version: 1, initial: [], reduce });
    await Promise.all(subscriptions.map(({ ready }) => ready));

    // A group delivers at least once, so what must be there once is what its handlers commit with their acks.
    const handle = ({ data, key }, context) => context.publish("handled", data, { key });
    const options = { group: "g", types: "n", lease: "2s", retry: { attempts: Infinity }, quarantineAfter: 1000 };
    const members = ["m1", "m2"].map((name) => consume(user(name).topic, options, handle));
    await Promise.all(members.map(({ ready }) => ready));

    const sent = [];
    const acks = [];
    function publishRound() {
      for (const [at, { topic }] of writers.entries()) {
        for (const n of range(ROUND, sent.length)) {
          const data = { key: `${at}-${n % KEYS}`, n };
          sent.push(data);
          acks.push(topic.publish("n", data, { key: data.key }));
        }
      }
    }
    const crash = { crash: true };
    const faults = [
      () => probes.home(crash),
      () => probes.relay(1, crash),
      () => probes.partition(3, crash),
      () => [writers[0], readers[1]].map(({ proxy }) => proxy.cut()),
      () => server.restart(),
    ];
    for (const fault of faults) {
      publishRound();
      // One is known to be stored, and the next round is on its way, when the fault comes.
      await acks.at(-ROUND * writers.length);
      publishRound();
      await fault();
      await Promise.all(acks);
    }
    await expect.poll(() => log.ok("GET", "/groups/g"), { timeout: 60_000 }).toMatchObject({ lag: 0 });
    await Promise.all(members.map((member) => member.close()));
    expect(byKey((await log.readAll({ type: "handled" })).map(({ data }) => data))).toEqual(byKey(sent));
    // A reader's open request keeps an object from being evicted.
    await readers[3].client.disconnect();
    await evictAll();
    readers[3].client.reconnect();
    publishRound();
    const offsets = (await Promise.all(acks)).map(({ offset }) => offset);

    const expected = byKey(sent);
    expect(new Set(offsets).size).toBe(sent.length);
    expect(byKey((await log.readAll({ type: "n" })).map(({ data }) => data))).toEqual(expected);
    for (const read of [...seen.map((each) => () => each), () => projection.state]) {
      await expect.poll(() => read().length).toBeGreaterThanOrEqual(sent.length);
      expect(byKey(read())).toEqual(expected);
    }
    expect(gaps.flat()).toEqual([]);
    expect((await log.info()).relays > 0).toBe(layout !== "plain");
  },
  120_000,
);
