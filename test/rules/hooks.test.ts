import { describe, expect, onTestFinished, test } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { httpGroup } from "../groups/setup.ts";
import { LAYOUTS } from "../scaling/fixture.ts";
import { expectToCompile } from "../support/compile.ts";
import { httpTopic } from "../support/http.ts";
import { measure } from "../support/meter/read.ts";
import { expectProblem, JSON_BODY } from "../worker/serve.ts";
import { said, useRooms } from "./fixture.ts";

const roomIn = useRooms();

/** Keeps the hook waiting at a text of this test's own. Gives the text, and what lets the hook go on. */
async function hold({ ask, name }) {
  const text = `held on ${name}`;
  const release = () => ask("release", text);
  await ask("hold", text);
  onTestFinished(release);
  return [text, release];
}

test("captures are typed from the pattern, and events from the schema", () => expectToCompile("test/rules/types"));

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test("a refused event is set aside in the page with its reason, and later ones go on", async () => {
    const { user, texts } = await roomIn(layout);
    const { client, topic } = user("ann");
    await Promise.all([
      topic.enqueue("said", { text: "a" }),
      topic.enqueue("pinned", { text: "b" }),
      topic.enqueue("said", { text: "c" }),
    ]);
    await client.flush();
    expect(await client.outbox.refused.list()).toMatchObject([
      { error: { code: "rejected", message: "Only moderators pin" } },
    ]);
    expect(await texts()).toEqual(["a", "c"]);
  });

  test("a slow hook keeps one publisher's order, holds up nobody else, and sees a resend once", async () => {
    const room = await roomIn(layout, {});
    const [slow, release] = await hold(room);
    const [first, second] = [await room.socket("ann"), await room.socket("ann")];
    const frame = { op: "publish", producer: "p", seq: 1 };
    const events = [said(slow, { partitionkey: "k" }), said("after", { partitionkey: "k" })];
    const answers = [
      first.call(frame, events),
      first.call({ ...frame, seq: 3, after: 2 }, [said("last", { partitionkey: "k" })]),
    ];
    await expect.poll(room.seen).toEqual([slow]);
    answers.push(second.call(frame, events));
    await (await room.http("bob")).publish(said("bob", { key: "k" }));
    expect(await room.texts()).toEqual(["bob"]);
    await release();
    expect((await Promise.all(answers)).map(({ result }) => !!result.outcomes[0].duplicate)).toEqual([
      false,
      false,
      true,
    ]);
    expect(await room.texts()).toEqual(["bob", slow, "after", "last"]);
    expect(await room.seen()).toEqual([slow, "bob", "after", "last"]);
  });

  test("an event with a known id, a repeated append and a repeated ack are not judged again", async () => {
    const { log, socket, seen } = await roomIn(layout, { keyed: true });
    const group = httpGroup(log);
    const writer = await socket();
    await group.join();
    for (const _ of [1, 2]) await log.publish(said("by id", { id: "1" }));
    const leased = await group.pull();
    for (const _ of [1, 2]) await group.settle(leased, { publish: [said("by ack")] });
    const frame = { op: "keys.append", key: "k", expectedVersion: 0, producer: "p", seq: 1 };
    for (const _ of [1, 2]) await writer.call(frame, [said("by key", { partitionkey: "k" })]);
    expect(await seen()).toEqual(["by id", "by ack", "by key"]);
  });

  test("a hook may publish to its own topic, with no call to its own stub", async () => {
    const { server, log, texts } = await roomIn(layout, {});
    const { selfCallers } = await measure(server, () => log.publish(said("echoes")));
    expect([selfCallers, (await texts()).sort()]).toEqual([[], ["echo", "echo", "echoes"]]);
  });

  test("the Worker's own code skips accept but not the schema", async () => {
    const { ask, name, seen, texts } = await roomIn(layout);
    const results = await ask("publish", name, [
      { type: "pinned", data: { text: " a " } },
      { type: "said", data: 1 },
    ]);
    expect(results).toMatchObject([{ offset: expect.any(String) }, "schema_violation"]);
    expect([await texts(), await seen()]).toEqual([[" a "], []]);
  });
});

test("a stream's producer is judged once", async () => {
  const room = await roomIn("plain", {});
  const { stream } = await room.withClaims("ann");
  const headers = { ...JSON_BODY, "producer-id": "p", "producer-epoch": "0", "producer-seq": "0" };
  for (const _ of [1, 2])
    await stream.request("POST", headers, JSON.stringify({ specversion: "1.0", ...said("once") }));
  expect(await room.seen()).toEqual(["once"]);
});

test("an event that is being judged when its topic is deleted, or when the server is killed, is stored once", async () => {
  const room = await roomIn("plain", {});
  const { topic } = room.user("ann");
  const [slow, release] = await hold(room);
  const published = topic.publish("said", { text: slow });
  await expect.poll(room.seen).toEqual([slow]);
  await room.log.ok("DELETE");
  await release();
  await published;
  await hold(room);
  const again = topic.publish("said", { text: slow });
  await expect.poll(room.seen).toHaveLength(3);
  await room.server.restart();
  await again;
  expect(await room.texts()).toEqual([slow, slow]);
});

test.each([
  ["throws", "handler_failed"],
  ["throws nothing", "handler_failed"],
  ["breaks its data", "handler_failed"],
  ["loops its data", "handler_failed"],
  ["false", "rejected"],
  ["swallows its rejection", "rejected"],
])("a hook that meets %j refuses with %s, and tells no secret", async (text, code) => {
  const { log, texts } = await roomIn("plain");
  const answer = await log.request("POST", "/events", said(text));
  expect(answer.body).toMatchObject({ code, retryable: false });
  expect([answer.text.includes("secret"), await texts()]).toEqual([false, []]);
});

test("a retryable error holds up the publisher's later events, which then follow in order", async () => {
  const { user, texts } = await roomIn("plain");
  const { topic } = user("ann");
  await Promise.all(["before", "fails once", "after"].map((text) => topic.publish("said", { text })));
  expect(await texts()).toEqual(["before", "fails once", "after"]);
});

test("a hook that takes too long is aborted, and the publisher goes on", async () => {
  const { user, texts, seen } = await roomIn("impatient");
  const { topic } = user("ann");
  const [hung] = await Promise.allSettled([
    topic.publish("said", { text: "hangs" }),
    topic.publish("said", { text: "next" }),
  ]);
  expect(hung.reason).toMatchObject({ code: "handler_failed", message: expect.stringMatching(/took too long/) });
  expect([await texts(), await seen()]).toEqual([["next"], ["hangs", "aborted", "next"]]);
});

test("the rate limit shields the hook, and counts what it refuses", async () => {
  const { socket, seen } = await roomIn("plain", { rateLimit: { limit: 2, per: "1h" } });
  const events = [{ type: "pinned", data: { text: "1" } }, said("2"), said("3"), said("4")];
  const { result } = await (await socket()).call({ op: "publish", producer: "p", seq: 1 }, events);
  expect(result.outcomes.map(({ count, error }) => [count, error?.code])).toEqual([
    [1, "rejected"],
    [1, undefined],
    [2, "rate_limited"],
  ]);
  expect(await seen()).toEqual(["1", "2"]);
});

test("a hook gets the caller and the captures, after hibernation too, and cannot forge authid or round a number", async () => {
  const { withClaims, log, name, server } = await roomIn("plain");
  const ann = await withClaims("ann", { moderator: true, team: "red" });
  using socket = await ann.socket();
  await server.evict(name);
  const line = '{"type":"pinned","nanos":9007199254740993,"data":{"text":"is tagged","n":12345678901234567890}}';
  await socket.call({ op: "publish", producer: "p", seq: 1 }, [line]);
  const { body, text } = await log.request("GET", "/events");
  expect(body.events).toMatchObject([
    { room: name.split("/")[1], by: "ann", team: "red", may: "admin", authid: "ann" },
  ]);
  expect(text).toContain("12345678901234567890");
  expect(text).toContain("9007199254740993");
  const stuffed = await withClaims("bob", { stuffing: "x".repeat(3000) });
  expectProblem(await stuffed.request("GET", "/events"), 413, "too_large", /claims/);
});

test("a hook sees an old version of an event upcast, which is stored as it came unless the hook changes it", async () => {
  const { log, seen } = await roomIn("plain");
  await log.publish([
    { type: "renamed", data: { name: "same" } },
    { type: "renamed", data: { name: " trimmed " } },
  ]);
  expect(await seen()).toEqual(["same", " trimmed "]);
  expect((await log.readAll()).map(({ data, dataversion }) => [data, dataversion])).toEqual([
    [{ name: "same" }, undefined],
    [{ text: "trimmed" }, 2],
  ]);
});

test("the key that a hook gives is the one that is compacted and indexed", async () => {
  const { log, texts } = await roomIn("plain", { compaction: true, keyed: true });
  await log.publish([said("is moved", { key: "a" }), said("is moved", { key: "b" })]);
  expect(await log.ok("GET", "/history?key=moved&limit=0")).toMatchObject({ version: 2 });
  await expect.poll(texts).toEqual(["is moved"]);
});

test("in open mode a client's events are still judged", async () => {
  await using server = await startServer({ worker: `${import.meta.dirname}/worker.ts` });
  expectProblem(
    await httpTopic(server, "plain/1").request("POST", "/events", { type: "pinned", data: { text: "" } }),
    422,
    "rejected",
  );
});

test.each([
  [{ "a/*": { acept: 1 } }, /no "acept"/],
  [{ "a/*": { accept: "yes" } }, /accept must be a function/],
  [{ "a/*": { schema: {} } }, /defineEvents/],
  [{ "a/*": { timeout: "1m" } }, /timeout/],
  [[], /rules by topic pattern/],
])("the rules %j are refused at the start", async (rules, message) => {
  const { ask } = await roomIn("plain");
  expect((await ask("create", { rules })).threw).toEqual({
    code: "invalid_argument",
    message: expect.stringMatching(message),
  });
});

describe("in the Worker", () => {
  test("topic() suits the functions that take a topic", async () => {
    const { ask, name } = await roomIn("plain", { keyed: true, search: { fields: ["text"] } });
    expect(await ask("use", name)).toEqual({
      state: ["first words"],
      read: ["first words", "enqueued"],
      found: 1,
      lag: 2,
      scheduled: 1,
    });
  });

  test("publishes that are made together share one call and one commit", async () => {
    const { ask, name, server, texts } = await roomIn("plain", {});
    const events = Array.from({ length: 100 }, (_, n) => said(`${n}`));
    const { requestsTo } = await measure(server, () => ask("publish", name, events));
    expect([requestsTo[name], await server.sql(name, "SELECT count FROM log")]).toEqual([1, [{ count: 100 }]]);
    expect(await texts()).toEqual(events.map(({ data }) => data.text));
  });

  test("a publish that cannot be stored gives up with the cause", async () => {
    const { ask, name, withClaims } = await roomIn("free", {});
    await (await withClaims("ann")).stream.request("POST", { "stream-closed": "true" });
    expect(await ask("publish", name, [said("late")])).toEqual(["topic_closed"]);
  });

  test("publishToMany gives a result for each topic", async () => {
    const { ask } = await roomIn("plain");
    const free = Array.from({ length: 40 }, (_, n) => `free/many/${n}`);
    expect(await ask("publishToMany", ["plain/many", "a*", ...free], "news", 1)).toMatchObject([
      { topic: "plain/many", code: "schema_violation" },
      { topic: "a*", code: "invalid_topic" },
      ...free.map((topic) => ({ topic, offset: expect.stringMatching(/_0+1$/) })),
    ]);
    expect((await ask("publishToMany", Array(501).fill("a"), "news")).threw.code).toBe("too_large");
  });
});
