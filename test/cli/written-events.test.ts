import { gzipSync } from "node:zlib";
import { afterAll, describe, expect, test } from "vitest";
import { connect } from "../../src/index.ts";
import { encode, KAFKA_BINDING } from "../../src/node/bridge/brokers/binding.ts";
import { bridge, d1Outbox, drainOutbox, topicSink, topicSource } from "../../src/node/bridge/index.ts";
import { fromJson } from "../../src/node/bridge/message.ts";
import { httpTopic } from "../support/http.ts";
import { commandLine } from "./run.ts";

const { server, run, json, save } = await commandLine({ miniflare: { d1Databases: ["DB"] } });
const client = connect({ url: server.url });
afterAll(() => client.close());
const database = await server.miniflare.getD1Database("DB");
const outbox = d1Outbox(database);
await outbox.createTable();

const WRITTEN = [
  '{"type":"a","key":"k1","nanos":9007199254740993}',
  '{"type":"b","specversion":"1.0","key":"an attribute"}',
  '{"type":"c","key":null,"partitionkey":"k2"}',
  '{"type":"d","id":"d","deliverAt":"2099-01-01T00:00:00Z"}',
  '{"type":"e","id":"e","deliverAt":null,"delay":"1w2D"}',
];
const fileOf = (lines) => lines.join("\n");

const WAYS = {
  HTTP: (topic, lines) => topic.publish(fileOf(lines)),
  "a gzipped body": (topic, lines) =>
    topic.ok("POST", "/events", gzipSync(fileOf(lines)), { "content-encoding": "gzip" }),
  "a gzipped file as the body": (topic, lines) => topic.publish(gzipSync(fileOf(lines))),
  async "an ack"(topic, lines) {
    await topic.publish({ type: "first" });
    await topic.ok("PUT", "/groups/g", { from: "start", types: ["first"] });
    const { deliveries } = await topic.ok("POST", "/groups/g/pull", {});
    await topic.ok("POST", "/groups/g/ack", `{"acks":[{"lease":"${deliveries[0].lease}","publish":[${lines}]}]}`);
  },
  "publish --file": async ({ name }, lines) =>
    json(["publish", name, "--file", await save("events.json", fileOf(lines))]),
  "gzipped standard input": ({ name }, lines) => json(["publish", name], { input: gzipSync(fileOf(lines)) }),
  async "an import, run twice"({ name }, lines) {
    await json(["import", name, await save("events.json.gz", gzipSync(fileOf(lines)))]);
    expect(await json(["import", name, "events.json.gz"])).toMatchObject([{ duplicates: lines.length }]);
  },
  async "an outbox row"({ name }, lines) {
    const insert = database.prepare("INSERT INTO tidelog_outbox (topic, event) VALUES (?, ?)");
    await database.batch(lines.map((event) => insert.bind(name, event)));
    await drainOutbox({ outbox, to: client });
  },
};

test.each(Object.keys(WAYS))("events as people write them mean the same by %s", async (way) => {
  const topic = httpTopic(server);
  await topic.configure({ keyed: true });
  await WAYS[way](topic, WRITTEN);
  await WAYS[way](topic, ['{"type":"a","key":"k1","expectedVersion":1}']);
  const { text, body } = await topic.request("GET", "/events?type=a&type=b&type=c&type=d&type=e");
  expect(body.events.map(({ type, partitionkey, key }) => [type, partitionkey, key])).toEqual([
    ["a", "k1", undefined],
    ["b", undefined, "an attribute"],
    ["c", "k2", undefined],
    ["a", "k1", undefined],
  ]);
  expect(text).toContain('"nanos":9007199254740993');
  const [delayed, timed] = (await topic.ok("GET", "/scheduled")).scheduled;
  expect(Date.parse(timed.deliverAt)).toBe(Date.UTC(2099, 0));
  expect((Date.parse(delayed.deliverAt) - Date.now()) / 864e5).toBeCloseTo(9);
});

test("a bad delay in a file is named by its line, and nothing is sent", async () => {
  const topic = httpTopic(server);
  const file = await save("bad.json", '{"type":"a"}\n{"type":"a","delay":"1M"}');
  expect((await run(["publish", topic.name, "--file", file])).err).toMatch(/line 2: delay must be/);
  expect((await topic.request("GET")).status).toBe(404);
});

test("an attribute named key that was given to an outbox's add stays an attribute", async () => {
  const topic = httpTopic(server);
  const attributes = { key: "mine", delay: "none" };
  await outbox.statement({ topic: topic.name, type: "a", key: "k", attributes }).run();
  await drainOutbox({ outbox, to: client });
  expect(await topic.readAll()).toMatchObject([{ partitionkey: "k", ...attributes }]);
});

test("a long integer attribute crosses a bridge whole, unless map changes it", async () => {
  const [from, to] = [httpTopic(server), httpTopic(server)];
  const event = '{"type":"a","kept":9007199254740993,"changed":9007199254740995}';
  await from.publish(event);
  const running = bridge({
    from: topicSource(client.topic(from.name), { group: "g" }),
    to: topicSink(client.topic(to.name)),
    map: (each) => ({ ...each, changed: 1 }),
  });
  await expect
    .poll(async () => (await to.request("GET", "/events")).text)
    .toContain('"kept":9007199254740993,"changed":1');
  await running.close();
  expect(encode(fromJson(event, {}), KAFKA_BINDING, "binary").headers).toContainEqual(["ce_kept", "9007199254740993"]);
});

describe("a gzipped body", () => {
  const post = (body) => httpTopic(server).request("POST", "/events", body, { "content-encoding": "gzip" });

  test("is held to the limit by what it inflates to", async () => {
    expect((await post(gzipSync(Buffer.alloc(100e6, " ")))).body.code).toBe("too_large");
  });

  test("stores nothing if it is cut short, or if more follows it", async () => {
    const whole = gzipSync(fileOf(WRITTEN));
    for (const body of [whole.subarray(0, -4), Buffer.concat([whole, whole])]) {
      expect((await post(body)).body.detail).toMatch(/not one whole gzip file/);
    }
  });
});
