import { describe, expect, test } from "vitest";
import { erase, pipe, readStream, stopStream, timeline } from "../../src/index.ts";
import { topicPath } from "../../src/protocol/names.ts";
import { backUp, restore } from "../backup/fixture.ts";
import { range } from "../client/fixture.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";
import { streamOf } from "../worker/serve.ts";
import { read, write } from "./fixture.ts";

const topicIn = useTopics();
const as = (...rights) => ({ grants: Object.fromEntries(rights.map((right) => [right, ["**"]])) });
const shown = (lines) => expect.poll(() => lines.state.map(({ data, stream }) => (stream ? [stream, data] : data)));

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test("readers get what there is, then each piece, then the end, by socket and by HTTP", async () => {
    const { user, log } = await topicIn(layout);
    const early = read(user("early").topic, "a");
    const writer = write(user("ann", as("publish")).topic, "a", { subject: "q1", attributes: { model: "m" } });
    writer.add("One");
    await early.has("One");
    const readers = [early, read(user("late").topic, "a"), read(user("http", { transport: "http" }).topic, "a")];
    for (const reader of readers) await reader.has("One");
    writer.add(", two", "", " \ud83d", "\ude00");
    for (const reader of readers) await reader.has("One, two 😀");
    writer.end();
    expect(await writer.result).toEqual({ id: "a", status: "done" });
    for (const reader of [...readers, read(user("last").topic, "a")]) {
      expect(await reader.whole()).toEqual(["done", "One, two 😀"]);
    }
    const shared = { type: "tidelog.stream", streamid: "a", authid: "ann", subject: "q1", model: "m" };
    expect(await log.readAll()).toMatchObject([
      { ...shared, streamstatus: "open" },
      { ...shared, streamstatus: "done", data: "One, two 😀" },
    ]);
  });

  test("a timeline shows each stream as one entry that grows, and erasing an entry takes its stream", async () => {
    const { user, log } = await topicIn(layout);
    const { topic } = user("ann");
    const lines = timeline(user("bob").topic);
    await lines.ready;
    const text = write(topic, "text");
    text.add("He");
    await shown(lines).toEqual([["open", "He"]]);
    await topic.publish("said", "between");
    await shown(lines).toEqual([["open", "He"], "between"]);
    const parts = write(topic, "parts");
    parts.add({ n: 1 });
    text.add("llo");
    await shown(lines).toEqual([["open", "Hello"], "between", ["open", [{ n: 1 }]]]);
    const before = lines.state;
    text.end();
    await shown(lines).toEqual([["done", "Hello"], "between", ["open", [{ n: 1 }]]]);
    expect(lines.state.map(({ listKey }) => listKey)).toEqual(before.map(({ listKey }) => listKey));
    expect(lines.state[2]).toBe(before[2]);

    const reader = read(topic, "parts");
    await expect.poll(() => reader.chunks).toEqual([{ n: 1 }]);
    // The last is a repeat, as after a lost answer.
    for (const { offset, id } of [before[0], before[2], before[0]]) await erase(topic, { offset, eventId: id }, { id });
    await shown(lines).toEqual(["between"]);
    expect(await reader.end).toBe("not_found");
    expect(await parts.result).toEqual({ id: "parts", status: "stopped" });
    expect(await read(topic, "text", { wait: 0 }).end).toBe("not_found");
    expect(await log.readAll()).toHaveLength(1);
  });
});

test("a second pipe replaces an unfinished one, tells its reader and its writer, and leaves a finished one", async () => {
  const { topic } = (await topicIn("plain")).user("ann");
  const lines = timeline(topic);
  const first = write(topic, "a");
  first.add("First");
  const reader = read(topic, "a");
  await reader.has("First");
  const second = write(topic, "a");
  second.add("Second try");
  expect(await reader.whole()).toEqual(["stream_replaced", "First"]);
  first.add(" goes on");
  expect(await first.result).toMatchObject({ code: "stream_replaced" });
  expect(first.isCancelled).toBe(true);
  await shown(lines).toEqual([["open", "Second try"]]);
  second.end();
  await second.result;
  const third = () => expect.unreachable("The model was asked again");
  expect(await pipe(topic, third, { id: "a" })).toEqual({ id: "a", status: "done", duplicate: true });
  expect(await read(topic, "a").whole()).toEqual(["done", "Second try"]);
});

test("a reader who may publish stops a stream, and an idle writer's signal aborts", async () => {
  const { user } = await topicIn("plain");
  let signal;
  async function* model(given) {
    signal = given;
    yield "So far";
    await new Promise(() => {});
  }
  const piped = pipe(user("model").topic, model, { id: "a" });
  const { topic } = user("ann", as("publish", "subscribe"));
  const reader = read(topic, "a");
  await reader.has("So far");
  await expect(stopStream(user("guest", as("subscribe")).topic, "a")).rejects.toMatchObject({ code: "forbidden" });
  await expect(pipe(topic, ["Mine"], { id: "a" })).rejects.toMatchObject({ code: "forbidden" });
  await expect(topic.publish("tidelog.stream", "Mine")).rejects.toMatchObject({ code: "invalid_event" });
  expect(signal.aborted).toBe(false);
  expect([await stopStream(topic, "a"), await stopStream(topic, "other")]).toEqual([true, false]);
  expect(await reader.whole()).toEqual(["stopped", "So far"]);
  expect(await piped).toEqual({ id: "a", status: "stopped" });
  expect(signal.aborted).toBe(true);
  expect(await pipe(user("model").topic, ["Again"], { id: "a" })).toMatchObject({ status: "stopped", duplicate: true });
});

test("a source that throws, or a signal, fails the stream, which can then be written anew", async () => {
  const { topic } = (await topicIn("plain")).user("ann");
  const error = new Error("The model is down");
  async function* model() {
    yield "Half";
    throw error;
  }
  await expect(pipe(topic, model(), { id: "a" })).rejects.toBe(error);
  expect(await read(topic, "a").whole()).toEqual(["stream_failed", "Half"]);
  const stopper = new AbortController();
  const writer = write(topic, "a", { signal: stopper.signal });
  writer.add("Again");
  await shown(timeline(topic)).toEqual([["open", "Again"]]);
  stopper.abort();
  expect(await writer.result).toMatchObject({ code: "aborted" });
  expect(await read(topic, "a").whole()).toEqual(["stream_failed", "Again"]);
});

test("a writer that is cut off ends its readers with an error, and one that is only idle does not", async () => {
  const { user, userBehindProxy } = await topicIn("plain");
  const { topic } = user("ann");
  const cut = await userBehindProxy("bob");
  const writers = [write(topic, "idle", { timeout: "1500ms" }), write(cut.topic, "cut", { timeout: "2s" })];
  for (const writer of writers) writer.add("Half");
  const readers = [read(topic, "idle"), read(topic, "cut")];
  for (const reader of readers) await reader.has("Half");
  cut.proxy.refuse();
  expect(await readers[1].whole()).toEqual(["stream_failed", "Half"]);
  expect(await writers[1].result).toMatchObject({ code: "timeout" });
  writers[0].end();
  expect(await readers[0].end).toBe("done");
});

test("a lost answer, a cut reader and a killed server lose and repeat nothing", async () => {
  const { server, userBehindProxy } = await topicIn("plain");
  const [ann, bob] = [await userBehindProxy("ann"), await userBehindProxy("bob")];
  const writer = write(ann.topic, "a");
  const reader = read(bob.topic, "a");
  writer.add("1");
  await reader.has("1");
  ann.proxy.swallow("down");
  writer.add("2");
  await reader.has("12");
  for (const { proxy } of [ann, bob]) proxy.refuse();
  writer.add("3");
  await server.kill();
  await server.restart();
  ann.proxy.restore();
  writer.end();
  await writer.result;
  bob.proxy.restore();
  expect(await reader.whole()).toEqual(["done", "123"]);
});

test("a source that outruns the log is slowed, and a stream may be longer than an event", async () => {
  const { user, userBehindProxy } = await topicIn("plain");
  const { topic, proxy } = await userBehindProxy("ann");
  const chunks = range(1500).map((n) => `${n}\u0000😀`.padEnd(1001, "é"));
  let given = 0;
  function* source() {
    for (const chunk of chunks) yield chunks[given++] && chunk;
  }
  const bob = user("bob").topic;
  const live = read(bob, "a");
  proxy.refuse();
  const piped = pipe(topic, source(), { id: "a" });
  await expect.poll(() => proxy.refused).toBeGreaterThan(3);
  expect(given).toBeLessThan(100);
  proxy.restore();
  await piped;
  const text = chunks.join("");
  for (const reader of [live, read(bob, "a")]) expect((await reader.whole()).join()).toBe(`done,${text}`);
  const lines = timeline(bob, { last: 1 });
  await expect.poll(() => lines.state.map(({ stream, data }) => [stream, data === text])).toEqual([["done", true]]);

  const parts = [{ first: true }, "text", null, ...range(9000).map((n) => [n, "x".repeat(50)]), "y".repeat(200_000)];
  await pipe(topic, parts, { id: "b" });
  expect(await Array.fromAsync(readStream(bob, "b"))).toEqual(parts);
});

test("compaction keeps a stream that fits in an event, and retention that takes part of one is a gap", async () => {
  const long = ["x".repeat(600_000)];
  const compacted = await topicIn("plain", { compaction: true });
  const { topic } = compacted.user("ann");
  await pipe(topic, ["Short"], { id: "a" });
  await expect(pipe(topic, long, { id: "b" })).rejects.toThrow(/compaction/);
  expect(await read(topic, "b").end).toBe("stream_failed");

  const trimmed = await topicIn("plain", { retention: { count: 1 } });
  const other = trimmed.user("ann").topic;
  const open = write(other, "open");
  open.add("Still here");
  await read(other, "open").has("Still here");
  await pipe(other, long, { id: "a" });
  await expect
    .poll(async () => [(await compacted.log.info()).events, (await trimmed.log.info()).events])
    .toEqual([2, 1]);
  expect(await read(topic, "a").whole()).toEqual(["done", "Short"]);
  expect(await read(other, "a").end).toBe("gap");
  open.end();
  await open.result;
  expect(await read(other, "open").whole()).toEqual(["done", "Still here"]);
});

test("no other event can have a stream's key, so none replaces it by compaction or is erased with it", async () => {
  const { user, log } = await topicIn("plain", { compaction: true });
  const [ann, bob] = ["ann", "bob"].map((subject) => user(subject, as("publish", "subscribe")).topic);
  await pipe(ann, ["Mine"], { id: "a" });
  const { partitionkey: key, offset } = (await log.readAll()).at(-1);
  await expect(bob.publish("said", "Gone", { key })).rejects.toMatchObject({ code: "invalid_event" });
  await bob.publish("said", "Kept", { key: "stream/a" });
  await erase(user("admin").topic, { offset });
  expect(await log.readAll()).toMatchObject([{ data: "Kept" }]);
});

test("a stream whose attribute is named by digits ends as an event of its author", async () => {
  const { user, log } = await topicIn("plain");
  const { topic } = user("ann");
  await pipe(topic, ["Secret"], { id: "a", attributes: { 1: "x" } });
  expect(await read(topic, "a", { wait: 0 }).whole()).toEqual(["done", "Secret"]);
  await erase(topic, { authid: "ann" });
  expect(await log.readAll()).toEqual([]);
});

test("a piece is measured as it will be stored", async () => {
  const { server, name } = await topicIn("plain");
  const headers = { authorization: `Bearer ${await server.token({ subject: "ann", publish: [name] })}` };
  const frame = { op: "pipe.write", id: "a", attempt: "one", timeout: 1000 };
  const piece = `[${Array(50_000).fill("1e20")}]`;
  const body = [JSON.stringify(frame), piece, "{}"].join("\n");
  const answer = await fetch(`${server.url}${topicPath(name)}/frames`, { method: "POST", headers, body });
  expect(await answer.text()).toContain("too_large");
});

test("a stream whose topic is closed does not stay open for its timeout", async () => {
  const { server, name, user } = await topicIn("plain");
  const { topic } = user("ann");
  const writer = write(topic, "a", { timeout: "10m" });
  writer.add("Half");
  const reader = read(topic, "a");
  await reader.has("Half");
  const token = await server.token({ subject: "admin", admin: [name] });
  await streamOf(server, name, token).request("POST", { "stream-closed": "true" });
  writer.end();
  expect(await writer.result).toMatchObject({ code: "topic_closed" });
  expect(await server.sql(name, "SELECT id FROM open_streams")).toEqual([]);
  expect(await reader.end).toBe("stream_failed");
});

test("after a restore, an open stream whose writer had got further fails, and a finished one is whole", async () => {
  const { user, log } = await topicIn("plain");
  const { topic } = user("ann");
  await pipe(topic, ["Whole"], { id: "done" });
  const writer = write(topic, "a", { timeout: "4s" });
  writer.add("Before");
  const reader = read(topic, "a");
  await reader.has("Before");
  const backup = await backUp(log);
  writer.add(" and after");
  await reader.has("Before and after");
  await restore(log, backup);
  writer.end();
  expect(await writer.result).toMatchObject({ code: "conflict" });
  expect(await read(topic, "a").whole()).toEqual(["stream_failed", "Before"]);
  expect(await reader.end).toBe("gap");
  expect(await read(topic, "done").whole()).toEqual(["done", "Whole"]);
});

test("erasing an author takes their open stream from the server", async () => {
  const { server, name, user } = await topicIn("plain");
  const writer = write(user("ann").topic, "a");
  writer.add("Secret");
  const { topic } = user("admin");
  await read(topic, "a").has("Secret");
  await erase(topic, { authid: "ann" });
  writer.add(" and more");
  expect(await writer.result).toMatchObject({ status: "stopped" });
  expect(await server.sql(name, "SELECT id FROM open_streams UNION SELECT id FROM stream_events")).toEqual([]);
});

test("a stream's events carry it to another topic", async () => {
  const [from, to] = [await topicIn("plain"), await topicIn("partitioned")];
  await pipe(from.user("ann").topic, ["Moved"], { id: "a" });
  await to.log.publish(await from.log.readAll());
  expect(await read(to.user("ann").topic, "a").whole()).toEqual(["done", "Moved"]);
});

test("a stream outlasts the tokens of its writer and its reader", async () => {
  const { server, user, name } = await topicIn("plain");
  let tokens = 0;
  const token = () => {
    tokens++;
    return server.token({ subject: "ann", publish: [name], subscribe: [name], expiresIn: "2s" });
  };
  const writer = write(user("ann", { token }).topic, "a");
  const reader = read(user("ann", { token, transport: "http" }).topic, "a");
  writer.add("Before");
  await expect.poll(() => tokens, { timeout: 10_000 }).toBeGreaterThan(4);
  writer.add(" and after");
  writer.end();
  expect(await reader.whole()).toEqual(["done", "Before and after"]);
});

test.each([
  [5, {}, /source must be a ReadableStream/],
  [[], { id: "" }, /stream's id must be/],
  [[], { timeout: 5 }, /timeout must be from/],
  [[], { attributes: { Bad: 1 } }, /lower-case/],
  [[new Uint8Array(1)], {}, /TextDecoderStream/],
  [["text", {}], {}, /began with text/],
  [[{ n: 1n }], {}, /bigint/],
  [[{ text: "x".repeat(300_000) }], {}, /256 KiB/],
])("bad input %# is refused with its cause", async (source, options, message) => {
  await expect(pipe((await topicIn("plain")).user("ann").topic, source, options)).rejects.toThrow(message);
});
