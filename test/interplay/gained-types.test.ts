// A group that gains a type has the events that it passed over, or counts them.
import { describe, expect, test } from "vitest";
import { httpGroup, range } from "../groups/setup.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";
import { drain, pullAll } from "./drain.ts";

const topicIn = useTopics();

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  async function open(before = [], from = "start") {
    const place = await topicIn(layout);
    const group = httpGroup(place.log);
    /** "b2" is an event of type b, with a key of its own. */
    const publish = (names) => place.log.publish(names.map((data) => ({ type: data[0], key: data, data })));
    async function handled() {
      const { handled, gaps } = await drain(group);
      expect(gaps).toEqual([]);
      return handled.sort();
    }
    if (before.length > 0) await publish(before);
    await group.join({ types: ["a"], from });
    await publish(["a1", "b2", "a3", "c4"]);
    expect(await handled()).toEqual(["a1", "a3"]);
    return { ...place, group, publish, handled };
  }

  test.each([
    [["a", "b"], 1],
    [["b"], 1],
    [["*"], 2],
    [null, 2],
    [["a", "d"], 0],
  ])("a join with the types %j counts %i as missed, once, and that is no gap", async (types, missed) => {
    const { group, handled } = await open();
    await group.join({ types });
    await group.join({ types });
    expect(await handled()).toEqual([]);
    await group.reaches({ missed, lag: 0 });
  });

  test("events that the group had not reached are delivered, and are not missed", async () => {
    const { group, publish, handled } = await open();
    await publish(["b5"]);
    await group.join({ types: ["a", "b"] });
    expect(await handled()).toEqual(["b5"]);
    await group.reaches({ missed: 1 });
  });

  test.each([
    [["a", "b"], ["b2"]],
    [["*"], ["b2", "c4"]],
    [null, ["b2", "c4"]],
  ])("a join with the types %j and bootstrap delivers %j, once", async (types, history) => {
    const { group, publish, handled } = await open();
    await group.join({ types, bootstrap: true });
    await group.join({ types, bootstrap: true });
    await publish(["a5", "b6"]);
    expect(await handled()).toEqual([...history, "a5", "b6"].sort());
    await group.join({ types, bootstrap: true });
    expect(await handled()).toEqual([]);
    expect(await group.info()).toMatchObject({ missed: 0, lag: 0, acked: history.length + 4 });
  });

  test("a type that is dropped and gained again brings only what was passed over meanwhile", async () => {
    const { group, publish, handled } = await open();
    await group.join({ types: ["d"] });
    await publish(["a5", "d6"]);
    expect(await handled()).toEqual(["d6"]);
    await group.join({ types: ["a", "d"], bootstrap: true });
    expect(await handled()).toEqual(["a5"]);
  });

  test("types that are gained one after the other each bring their own history", async () => {
    const { group, handled } = await open();
    await group.join({ types: ["a", "b"], bootstrap: true });
    await group.join({ types: ["a", "b", "c"], bootstrap: true });
    expect(await handled()).toEqual(["b2", "c4"]);
  });

  test("what came before the group's start is no part of its history", async () => {
    const { group, handled } = await open(["b0", "c0"], "now");
    await group.join({ types: ["a", "b"], bootstrap: true });
    expect(await handled()).toEqual(["b2"]);
    await group.join({ types: ["a", "b", "c"] });
    expect(await handled()).toEqual([]);
    await group.reaches({ missed: 1 });
  });

  test("an event that a seek brought back, and that is a dead letter again, stays one at a bootstrap", async () => {
    const { group, handled } = await open();
    const rejectAll = () => pullAll(group, (deliveries) => group.settle(deliveries, { outcome: "reject" }));
    await group.join({ types: ["b"], bootstrap: true });
    await rejectAll();
    await group.join({ types: ["d"] });
    await group.ok("POST", "/seek", { to: "start" });
    await rejectAll();
    await group.join({ types: ["b"], bootstrap: true });
    await rejectAll();
    expect(await group.info()).toMatchObject({ deadLetters: 1, lag: 0 });
    await group.ok("POST", "/dead-letters/replay", { all: true });
    expect(await handled()).toEqual(["b2"]);
  });

  test("a bootstrap may be asked for in a frame, and outlasts hibernation", async () => {
    const { socket, evictAll, handled } = await open();
    await socket();
    const reply = await (await socket()).call({ op: "groups.join", group: "g", types: ["a", "b"], bootstrap: true });
    expect(reply.error).toBeUndefined();
    await evictAll(0);
    expect(await handled()).toEqual(["b2"]);
  });
});

test("history that retention takes before a bootstrap has delivered it is a gap, and what had gone before is not", async () => {
  const { log } = await topicIn("plain");
  const group = httpGroup(log);
  async function keep(count) {
    await log.configure({ retention: { count } });
    await expect.poll(log.info).toMatchObject({ events: count });
  }
  await group.join({ types: ["a"] });
  await log.publish(range(5).map((data) => ({ type: "b", data })));
  await drain(group);
  await keep(4);
  await group.join({ types: ["a", "b"], bootstrap: true });
  await keep(1);
  expect(await drain(group)).toMatchObject({ handled: [4], gaps: [{ missed: 3 }] });
  expect(await group.info()).toMatchObject({ missed: 3, lag: 0 });
});

test.each([false, true])("a history longer than one pull looks through is whole (bootstrap: %s)", async (bootstrap) => {
  const { log } = await topicIn("plain");
  const group = httpGroup(log);
  await group.join({ types: ["a"] });
  for (const from of [0, 10_000, 20_000]) {
    await log.publish(range(10_000).map((n) => ({ type: n % 5 ? "c" : "b", data: from + n })));
  }
  await drain(group);
  await group.join({ types: ["a", "b"], ...(bootstrap && { bootstrap }) });
  const { handled } = await drain(group);
  expect(handled.sort((a, b) => a - b)).toEqual(range(bootstrap ? 6000 : 0).map((n) => n * 5));
  await group.reaches({ missed: bootstrap ? 0 : 6000, lag: 0 });
});
