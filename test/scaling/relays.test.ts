import { expect, test } from "vitest";
import { SOCKET_WINDOW_CHARS } from "../../src/protocol/limits.ts";
import { collect, numbered, range } from "../client/fixture.ts";
import { useTopics } from "./fixture.ts";

const fresh = useTopics();
const dataOf = (socket) => socket.events().map(({ data }) => data);

/** Listening sockets, opened one by one so that their places are known. */
async function listeners({ socket }, count) {
  const opened = [];
  for (const _ of range(count)) opened.push(await socket());
  await Promise.all(opened.map((each) => each.call({ op: "listen" })));
  return opened;
}

test("past the threshold sockets go to relays, and an event costs the topic one call for each", async () => {
  const topic = await fresh("plain", { socketsPerObject: 4 });
  const { log, probes } = topic;
  const crowd = await listeners(topic, 14);
  const counts = () => Promise.all([probes.home(), ...[1, 2, 3, 4].map((at) => probes.relay(at))]);
  const before = await counts();
  expect(before.map(({ sockets }) => sockets)).toEqual([4, 4, 4, 2, 0]);
  expect(await log.info()).toMatchObject({ sockets: 14, relays: 3 });

  await log.publish(numbered([1]));
  await expect.poll(() => crowd.map(dataOf)).toEqual(crowd.map(() => [1]));
  const after = await counts();
  expect(after[0].sent - before[0].sent).toBe(4);
  expect(after.map(({ calls }, at) => calls - before[at].calls)).toEqual([0, 1, 1, 1, 0]);
  expect(after.slice(1).map(({ tables }) => tables)).toEqual([0, 0, 0, 0]);
});

test("a relay is dropped when it empties, and its room is used again, after hibernation too", async () => {
  const topic = await fresh("relayed", {});
  const { log, probes, evictAll } = topic;
  const [, first, second] = await listeners(topic, 3);
  await evictAll();
  expect(await log.info()).toMatchObject({ sockets: 3, relays: 2 });
  first.close();
  await expect.poll(log.info).toMatchObject({ sockets: 2, relays: 1 });
  const { calls } = await probes.relay(1);
  await log.publish(numbered([1]));
  await expect.poll(() => dataOf(second)).toEqual([1]);
  expect((await probes.relay(1)).calls).toBe(calls);

  await evictAll();
  const [third] = await listeners(topic, 1);
  expect((await probes.relay(1)).sockets).toBe(1);
  await log.publish(numbered([2]));
  await expect.poll(() => [dataOf(second), dataOf(third)]).toEqual([[1, 2], [2]]);
});

test.each(["relayed", "partitioned"])(
  "on a %s topic, a reader whose relay missed the last page gets it unprompted",
  async (layout) => {
    const { log, user, socket, probes } = await fresh(layout, {});
    if (layout === "relayed") await socket();
    const subscription = user("reader").topic.subscribe();
    const seen = collect(subscription);
    await subscription.ready;
    await log.publish(numbered([1]));
    await expect.poll(() => seen).toEqual([1]);
    // Until now it may have been paging. This shows that the next event has only the relay to come by.
    await expect
      .poll(async () => (await log.publish(numbered([2], "warm"))) && (await probes.relay(1)).sent > 2)
      .toBe(true);

    await expect.poll(() => seen.length).toBe((await log.info()).events);

    await probes.relay(1, { refuse: 1 });
    await log.publish(numbered([3]));
    await expect.poll(() => seen.length).toBe((await log.info()).events);
    expect([seen.at(-1), (await probes.relay(1)).faults.refuse]).toEqual([3, 0]);
  },
);

test("a topic that crashes between a commit and its relay's page still tells the relay", async () => {
  const topic = await fresh("relayed", {});
  const { log, probes } = topic;
  const [, relayed] = await listeners(topic, 2);
  await probes.relay(1, { hang: 1 });
  const [offset] = await log.publish(numbered([1]));
  await expect.poll(async () => (await probes.relay(1)).faults.hang).toBe(0);
  await probes.home({ crash: true });
  await expect.poll(() => relayed.of("tail")).toEqual([{ op: "tail", tail: offset }]);
  expect(relayed.events()).toEqual([]);
});

test("a stalled reader on a relay is sent one window, and told the tail when it is back", async () => {
  const { socket, log } = await fresh("relayed", {});
  await socket();
  const stalled = await socket("slow", undefined, { credit: false });
  await stalled.call({ op: "listen" });
  for (const _ of range(8)) await log.publish({ type: "big", data: "x".repeat(400_000) });
  await expect.poll(() => stalled.events()).toHaveLength(Math.ceil(SOCKET_WINDOW_CHARS / 400_000));
  await stalled.call({ op: "credit", nonce: stalled.of("probe")[0].nonce });
  await expect.poll(() => stalled.of("tail")).toEqual([{ op: "tail", tail: (await log.info()).tail }]);
});

test("publishing, rights and a token's end work on a relay as on the topic", async () => {
  const { socket, log, name, server, probes } = await fresh("relayed", {});
  await socket();
  const writer = await socket("ann", { publish: [name] });
  expect((await probes.relay(1)).sockets).toBe(1);
  const frames = range(20).map((n) =>
    writer.call({ op: "publish", producer: "p", seq: n + 1, after: n }, numbered([n])),
  );
  expect((await Promise.all(frames)).filter(({ error }) => error)).toEqual([]);
  expect(await log.readAll()).toMatchObject(range(20).map((data) => ({ data, authid: "ann" })));
  expect((await writer.call({ op: "listen" })).error.code).toBe("forbidden");
  for (const op of ["tail", "relay.join", "claims.confirm", "partitions.end"]) {
    expect((await writer.call({ op, hub: 9 })).error.code).toBe("invalid_frame");
  }

  await writer.call({ op: "auth", token: await server.token({ subject: "ann", admin: [name], expiresIn: "2s" }) });
  await writer.call({ op: "listen" });
  await expect
    .poll(async () => (await log.publish(numbered([0]))) && writer.of("error")[0]?.error.code)
    .toBe("token_expired");
});

test("relays serve a topic that does not exist yet, outlast its delete, and leave nothing behind", async () => {
  const topic = await fresh("relayed");
  const { log, probes, evictAll } = topic;
  const [, relayed] = await listeners(topic, 2);
  await log.publish(numbered([1]));
  await expect.poll(() => dataOf(relayed)).toEqual([1]);
  await log.ok("DELETE");
  await expect.poll(() => relayed.of("tail").length).toBeGreaterThan(0);
  await evictAll();
  await log.publish(numbered([2]));
  await expect.poll(() => dataOf(relayed)).toEqual([1, 2]);
  await log.ok("DELETE");
  relayed.close();
  await expect.poll(async () => (await probes.home()).tables).toBe(0);
});
