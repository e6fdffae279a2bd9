import { describe, expect, test } from "vitest";
import { httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, JSON_BODY, numbered, serve, streamOf } from "./serve.ts";

const server = await serve();
const inspect = (topic) => server.ask("inspect", topic.name);

/** Evicts the object, which the runtime does only when no request or timer holds it, and proves that it went. */
async function hibernate(topic) {
  const { instance } = await inspect(topic);
  await server.evict(topic.name);
  expect((await inspect(topic)).instance).not.toBe(instance);
}

describe("hibernation", () => {
  test("open sockets listen and publish across it, and their producers are remembered", async () => {
    const topic = httpTopic(server);
    using reader = await topic.socket();
    using writer = await topic.socket();
    await reader.call({ op: "listen" });
    await writer.call({ op: "publish", producer: "p", seq: 1 }, numbered(1));
    await hibernate(topic);
    await server.evict(topic.name);
    await writer.call({ op: "publish", producer: "p", seq: 1 }, numbered(2));
    await expect.poll(() => reader.events()).toMatchObject([0, 1].map((data) => ({ data, source: `/${topic.name}` })));
    expect(writer.events()).toEqual([]);
  });

  test("a heartbeat is answered while the object is away", async () => {
    const topic = httpTopic(server);
    using socket = await topic.socket();
    await server.evict(topic.name);
    socket.send("ping");
    await expect.poll(() => socket.of("pong")).toHaveLength(1);
    const again = server.miniflare.unsafeEvictDurableObject("tidelog", "TidelogTopic", { name: topic.name });
    await expect(again).rejects.toThrow(/not currently running/);
  });

  test.each(["sse", "long-poll"])("a reader that waits by %s does not keep the object awake", async (live) => {
    const topic = httpTopic(server);
    const [offset] = await topic.publish(numbered(1));
    const stop = new AbortController();
    let text = "";
    const reading = fetch(`${streamOf(server, topic.name).url}?live=${live}&offset=${offset}`, stop).then(
      async ({ body }) => {
        for await (const piece of body.pipeThrough(new TextDecoderStream())) text += piece;
      },
    );
    await expect.poll(async () => (await topic.info()).sockets).toBe(1);
    await hibernate(topic);
    await topic.publish({ type: "t", data: "after the sleep" });
    await expect.poll(() => text).toContain("after the sleep");
    stop.abort();
    await reading.catch(() => {});
  });
});

describe("the alarm", () => {
  test("is not set on an idle topic, whatever it has been through", async () => {
    const topic = httpTopic(server);
    using socket = await topic.socket();
    await socket.call({ op: "listen" });
    await topic.configure({ retention: { count: 2 }, compaction: true });
    await topic.publish(numbered(5).map((event) => ({ ...event, id: `${event.data}`, key: "k" })));
    await socket.call({ op: "publish", producer: "p", seq: 1 }, numbered(1));
    await expect.poll(async () => (await topic.info()).events).toBe(2);
    await expect.poll(() => server.sql(topic.name, "SELECT value FROM state WHERE key = 'timers'")).toEqual([]);
    await hibernate(topic);
    await topic.read();
    expect((await inspect(topic)).alarm).toBe(null);
  });

  test("is set again at the next wake, after the platform has given it up", async () => {
    const topic = httpTopic(server);
    await topic.configure({ retention: { age: "1h" } });
    await topic.publish(numbered(1));
    await server.ask("loseAlarm", topic.name);
    await hibernate(topic);
    await topic.read();
    await expect.poll(async () => (await inspect(topic)).alarm).toBeGreaterThan(0);
  });

  test("takes a time that is too far away for the platform", async () => {
    const topic = httpTopic(server);
    const headers = { ...JSON_BODY, "stream-expires-at": "9999-12-31T23:59:59Z" };
    expect((await streamOf(server, topic.name).request("PUT", headers)).status).toBe(201);
    await topic.configure({ retention: { age: "999999d" } });
    await topic.publish(numbered(1));
    expect((await inspect(topic)).alarm).toBeGreaterThan(0);
  });
});

describe("stored tables", () => {
  const first = "CREATE TABLE notes (text TEXT)";
  const second = "ALTER TABLE notes ADD COLUMN author TEXT DEFAULT 'nobody'";

  test("migrations run in order, once each, and all or not at all", async () => {
    const { name } = httpTopic(server);
    const migrate = (...migrations) => server.ask("migrate", name, { name: "notes", migrations });
    await migrate(first);
    await server.sql(name, "INSERT INTO notes VALUES ('kept')");
    expect(await migrate(first, second, "NOT SQL")).toHaveProperty("threw");
    expect(await server.sql(name, "SELECT * FROM notes")).toEqual([{ text: "kept" }]);
    expect([await migrate(first, second), await migrate(first, second)]).toEqual([null, null]);
    expect(await server.sql(name, "SELECT * FROM notes")).toEqual([{ text: "kept", author: "nobody" }]);
  });

  test.each([
    [
      "a later version",
      "UPDATE versions SET version = version + 1 WHERE name = 'log'",
      "UPDATE versions SET version = version - 1 WHERE name = 'log'",
    ],
    ["unknown tables", "INSERT INTO versions VALUES ('future', 1)", "DELETE FROM versions WHERE name = 'future'"],
  ])("data with %s is refused and left untouched", async (_, forward, back) => {
    const topic = httpTopic(server);
    await topic.publish(numbered(2));
    await server.sql(topic.name, forward);
    await server.evict(topic.name);
    for (const request of [["GET", "/events"], ["POST", "/events", { type: "t" }], ["DELETE"]]) {
      expectProblem(await topic.request(...request), 503, "newer_format", /later release/);
    }
    using socket = await topic.socket();
    expect((await socket.call({ op: "listen" })).error).toMatchObject({ code: "newer_format", retryable: true });
    await server.sql(topic.name, back);
    expect(dataOf(await topic.readAll())).toEqual([0, 1]);
  });
});

test("kill -9 in mid-flow loses no acknowledged event, and resending doubles none", async () => {
  const topic = httpTopic(server);
  const events = numbered(900);
  const acknowledged = new Map();
  for (const killAt of [150, 450, Infinity]) {
    const socket = await topic.socket();
    // Everything is sent again each time, as by a producer that heard nothing.
    const sends = events.map(async (event, n) => {
      const offset = (await socket.call({ op: "publish", producer: "p", seq: n + 1, after: n }, [event])).result
        ?.outcomes[0].offset;
      if (socket.socket.readyState !== WebSocket.OPEN) return;
      expect(offset).toBe(acknowledged.get(n) ?? offset);
      acknowledged.set(n, offset);
      if (n === killAt) await server.kill();
    });
    await Promise.all(sends);
    await server.restart();
    const log = await topic.readAll();
    expect(log.length).toBeGreaterThanOrEqual(acknowledged.size);
    expect(log.slice(0, acknowledged.size).map(({ data, offset }) => [data, offset])).toEqual([...acknowledged]);
  }
  expect(dataOf(await topic.readAll())).toEqual(dataOf(events));
});

test("upkeep that was due while the server was down runs after the restart", async () => {
  const topic = httpTopic(server);
  await topic.configure({ retention: { count: 1 } });
  await topic.publish(numbered(3));
  await server.restart();
  await expect.poll(async () => dataOf(await topic.readAll())).toEqual([2]);
});

test.each(["TIDELOG_TOPICS", "TIDELOG_DIRECTORY"])(
  "a call that %s does not know yet can be retried",
  async (binding) => {
    expect(await server.ask("newer", binding)).toMatchObject({ error: { code: "unavailable", retryable: true } });
  },
);
