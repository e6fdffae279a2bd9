import { DurableStream, IdempotentProducer, stream as readStream } from "@durable-streams/client";
import { afterAll, describe, expect, test } from "vitest";
import { connect } from "../../src/index.ts";
import { MAX_FORK_BYTES, MAX_FORKS } from "../../src/protocol/limits.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, JSON_BODY, numbered, serve, streamOf } from "./serve.ts";

const server = await serve();
const client = connect({ url: server.url });
afterAll(() => client.close());

describe("the Durable Streams client", () => {
  test.each(["sse", "long-poll"])("reads what ours published, then follows by %s", async (live) => {
    const topic = client.topic(`shop/${freshTopic()}`);
    const first = await topic.publish("order.placed", { note: "a\r\nb" });
    const response = await readStream({ url: streamOf(server, topic.name).url, live });
    const seen = [];
    const stop = response.subscribeJson((batch) => void seen.push(...batch.items));
    await expect.poll(() => seen).toMatchObject([{ id: first.id, type: "order.placed", data: { note: "a\r\nb" } }]);
    await Promise.all([1, 2].map((n) => topic.publish("n", n)));
    await expect.poll(() => dataOf(seen.slice(1))).toEqual([1, 2]);
    stop();
    const rest = await readStream({ url: streamOf(server, topic.name).url, offset: first.offset, live: false });
    expect(dataOf(await rest.json())).toEqual([1, 2]);
  });

  test("appends what ours then reads and follows", async () => {
    const topic = client.topic(freshTopic());
    const stream = await DurableStream.create({
      url: streamOf(server, topic.name).url,
      contentType: "application/json",
    });
    await stream.append(JSON.stringify({ plain: true }));
    const seen = [];
    const subscription = topic.subscribe({ from: "start" });
    subscription.on("**", ({ type, data }) => void seen.push([type, data]));
    await subscription.ready;
    const producer = new IdempotentProducer(stream, "writer");
    producer.append(JSON.stringify({ specversion: "1.0", id: "1", source: "/other", type: "order.placed", data: 5 }));
    producer.append('"text"');
    await producer.flush();
    await expect
      .poll(() => seen)
      .toEqual([
        ["message", { plain: true }],
        ["order.placed", 5],
        ["message", "text"],
      ]);
    subscription.close();
  });
});

test("a closed stream takes no events, and tells its listeners and readers", async () => {
  const topic = httpTopic(server);
  const [tail] = await topic.publish(numbered(1));
  using socket = await topic.socket();
  await socket.call({ op: "listen" });
  await streamOf(server, topic.name).request("POST", { "stream-closed": "true" });
  await expect.poll(() => socket.of("tail")).toEqual([{ op: "tail", tail, closed: true }]);
  expectProblem(await topic.request("POST", "/events", numbered(1)), 409, "topic_closed");
  expect(await topic.read({ after: tail, wait: "15s" })).toMatchObject({ events: [], closed: true });
});

test("the subscription API's prefix is reserved", async () => {
  expectProblem(await streamOf(server, "__ds/subscriptions/a").request("PUT"), 400, "invalid_topic", /__ds/);
});

test("an expired stream is deleted with nobody asking", async () => {
  const name = freshTopic();
  await streamOf(server, name).request("PUT", { ...JSON_BODY, "stream-ttl": "1" }, "[1]");
  await expect
    .poll(() => server.sql(name, "SELECT name FROM sqlite_master WHERE name = 'log'"), { interval: 200 })
    .toEqual([]);
});

describe("a fork", () => {
  const fork = (name, source, headers = {}) =>
    streamOf(server, name).request("PUT", { "stream-forked-from": `/v1/stream/${source}`, ...headers });

  test("of a trimmed and compacted topic has what is left, and takes its source's offsets", async () => {
    const [source, copy] = [httpTopic(server), httpTopic(server)];
    await source.configure({ compaction: true, retention: { count: 4 } });
    const offsets = await source.publish([..."xyzaab"].map((key, data) => ({ type: "t", key, data })));
    await expect.poll(async () => dataOf(await source.readAll())).not.toContain(3);
    const kept = dataOf(await source.readAll()).filter((data) => data <= 4);
    expect((await fork(copy.name, source.name, { "stream-fork-offset": offsets[4] })).status).toBe(201);
    await copy.publish(numbered(1, 9));
    expect(dataOf(await copy.readAll())).toEqual([...kept, 9]);
    expect(dataOf(await copy.readAll({ after: offsets[3] }))).toEqual([4, 9]);
    expectProblem(await copy.request("GET", `/events?after=${offsets[5]}`), 410, "gap");
    expect((await copy.info()).events).toBe(kept.length + 1);
  });

  test("keeps its deleted source's name taken, for events too, until it is deleted itself", async () => {
    const source = httpTopic(server);
    const fork = streamOf(server, `${source.name}-fork`);
    await source.publish(numbered(1));
    await fork.request("PUT", { "stream-forked-from": `/v1/stream/${source.name}` });
    await source.ok("DELETE");
    expectProblem(await source.request("POST", "/events", numbered(1)), 410, "topic_deleted", /forks/);
    await fork.request("DELETE");
    expect(await source.publish(numbered(1))).toHaveLength(1);
  });

  test.each([
    [
      "forks",
      "INSERT INTO state VALUES ('holds', ?)",
      JSON.stringify(Array(MAX_FORKS).fill("")),
      409,
      "limit_exceeded",
    ],
    ["bytes", "UPDATE log SET total = ?", MAX_FORK_BYTES + 1, 413, "too_large"],
  ])("of a source with too many %s is refused, and is not created", async (_, query, value, ...problem) => {
    const [source, fork] = [httpTopic(server), httpTopic(server)];
    await source.publish(numbered(1));
    await server.sql(source.name, query, value);
    await server.evict(source.name);
    const headers = { "stream-forked-from": `/v1/stream/${source.name}` };
    expectProblem(await streamOf(server, fork.name).request("PUT", headers), ...problem);
    expectProblem(await fork.request("GET"), 404, "not_found");
  });

  test("copies more than one call carries", async () => {
    const [source, copy] = [httpTopic(server), httpTopic(server)];
    await server.ask("together", source.name, [{ size: 500_000, count: 12 }]);
    await fork(copy.name, source.name);
    expect(await copy.info()).toMatchObject({ events: 12, bytes: (await source.info()).bytes });
  });

  test("of itself, or of a topic that is forking it, fails and leaves nothing behind", async () => {
    const [a, b, c] = [freshTopic(), freshTopic(), freshTopic()];
    for (const answer of await Promise.all([fork(a, a), fork(b, c), fork(c, b)]))
      expectProblem(answer, 404, "not_found");
    for (const name of [a, b, c]) {
      expect(await server.sql(name, "SELECT name FROM sqlite_master WHERE name = 'state'")).toEqual([]);
    }
  });
});
