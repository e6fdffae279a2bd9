import { afterAll, expect, test } from "vitest";
import { consume, consumerGroup } from "../../src/index.ts";
import { startServer } from "../../src/testing/index.ts";
import { httpTopic } from "../support/http.ts";
import { JSON_BODY, numbered, streamOf } from "../worker/serve.ts";
import { startProbed, viewsOf } from "./views.ts";

const server = await startProbed();
const views = viewsOf(server);
afterAll(() => server.close());

test("events, bytes, duplicates, refusals and sockets are counted, under no topic's name", async () => {
  const topic = httpTopic(server);
  await topic.publish([{ type: "a", id: "1" }, { type: "a", id: "1" }, { type: "b" }]);
  await topic.request("POST", "/events", { data: "no type" });
  const { bytes } = await topic.info();
  const counted = {
    events_total: 2,
    bytes_total: bytes,
    duplicates_total: 1,
    'refusals_total{code="invalid_event"}': 1,
  };
  await expect.poll(views.metrics).toMatchObject({ ...counted, stored_events: 2, stored_bytes: bytes, topics: 1 });

  const socket = await topic.socket();
  await expect.poll(views.metrics).toMatchObject({ sockets: 1, connections_total: 1 });
  socket.close();
  await expect.poll(views.metrics).toMatchObject({ sockets: 0 });
  expect(Object.keys(await views.metrics()).join()).not.toContain(topic.name);

  await topic.ok("DELETE");
  await expect.poll(views.metrics).toMatchObject({ ...counted, stored_events: 0, topics: 0 });
});

test("refusals are counted by every way in", async () => {
  const topic = httpTopic(server);
  const stream = streamOf(server, topic.name);
  await stream.request("PUT", { "content-type": "text/plain" });
  await topic.request("POST", "/events", numbered(1));
  await topic.request("POST", "/frames", '{"op":"publish","producer":"p","seq":1}\n{"type":"t"}\n{"type":"t"}');
  await stream.request("POST", JSON_BODY, "[1,2,3,4]");
  await stream.request("DELETE");
  await stream.request("PUT", JSON_BODY, "[".repeat(200) + "]".repeat(200));
  await expect
    .poll(views.metrics)
    .toMatchObject({ 'refusals_total{code="wrong_content_type"}': 7, 'refusals_total{code="too_deep"}': 1 });
});

test.each(["/v1/topics?prefx=a", "/metrics?topic=a"])("%s is refused, not answered for every topic", async (path) => {
  expect(await (await fetch(server.url + path)).json()).toMatchObject({ code: "invalid_argument" });
});

test("a group's lag, dead letters and handler time are there, and by name if asked, with names kept as text", async () => {
  const topic = server.connect().topic('odd/"a"\\b{}');
  const labels = '{topic="odd/\\"a\\"\\\\b{}",group="g\\"1"}';
  await Promise.all([1, 2, 3].map((n) => topic.publish("n", n)));
  const consumer = consume(topic, { group: 'g"1', retry: { attempts: 2, delay: 1 } }, async ({ data }) => {
    await new Promise((done) => setTimeout(done, 20));
    if (data === 2) throw new Error("no");
  });
  consumer.lifecycle.on("error", () => {});
  await expect
    .poll(views.metrics)
    .toMatchObject({ acks_total: 2, retries_total: 1, dead_lettered_total: 1, dead_letters: 1 });
  await consumer.close();
  await topic.publish("n", 4);
  await expect
    .poll(() => views.metrics({ prefix: "odd/" }))
    .toMatchObject({ groups: 1, lag_events: 1, [`group_lag_events${labels}`]: 1, [`group_dead_letters${labels}`]: 1 });
  const { handler_duration_seconds_count: count, handler_duration_seconds_sum: sum } = await views.metrics();
  expect(count).toBe(4);
  expect(sum).toBeGreaterThan(0.06);
  const metrics = await views.metrics();
  const buckets = (name, bounds) => bounds.map((le) => metrics[`${name}_seconds_bucket{le="${le}"}`]);
  expect(buckets("handler_duration", [0.01, 30, "+Inf"])).toEqual([0, 4, 4]);
  const pulls = metrics.delivery_delay_seconds_count;
  expect(pulls).toBeOneOf([1, 2, 3]);
  expect(metrics.delivery_delay_seconds_sum).toBeGreaterThan(0);
  expect(buckets("delivery_delay", [30, "+Inf"])).toEqual([pulls, pulls]);

  await consumerGroup(topic, 'g"1').delete();
  await expect.poll(views.metrics).toMatchObject({ groups: 0, lag_events: 0, dead_letters: 0, dead_lettered_total: 1 });
});

test("health fails when storage does", async () => {
  const status = async () => (await fetch(`${server.url}/health`)).status;
  expect(await status()).toBe(200);
  await views.probes({ failing: "storage" });
  expect(await status()).toBe(503);
  await views.probes({ failing: "" });
  expect(await status()).toBe(200);
});

test("the list and the metrics are for an admin of all topics, and health is for anyone", async () => {
  await using locked = await startServer({ vars: { TIDELOG_SECRET: "a secret of at least 32 characters" } });
  async function statuses(grants) {
    const headers = grants && { authorization: `Bearer ${await locked.token({ subject: "a", ...grants })}` };
    return Promise.all(
      ["/v1/topics", "/metrics", "/health"].map(async (path) => (await fetch(locked.url + path, { headers })).status),
    );
  }
  expect(await statuses()).toEqual([401, 401, 200]);
  expect(await statuses({ admin: ["*"], subscribe: ["**"] })).toEqual([403, 403, 200]);
  expect(await statuses({ admin: ["**"] })).toEqual([200, 200, 200]);
});
