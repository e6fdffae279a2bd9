// A producer's numbers are stored with its events. Whatever becomes of those rows, a resend must be known for one.
import { expect, test } from "vitest";
import { RECEIPT_SPAN } from "../../worker/kernel/log/receipts.ts";
import { httpTopic } from "../support/http.ts";
import { numbered, serve } from "./serve.ts";

const server = await serve();

async function send(topic, seq) {
  const frame = `{"op":"publish","producer":"p","seq":${seq}}\n{"type":"t","partitionkey":"k"}`;
  return (await topic.ok("POST", "/frames", frame)).outcomes[0];
}

async function keepOne(topic, settings) {
  await topic.publish({ type: "t", partitionkey: "k" });
  await topic.configure(settings);
  await expect.poll(topic.info).toMatchObject({ events: 1 });
}

test.each([
  ["hibernation", () => {}],
  ["the log has moved on", (topic) => topic.publish(numbered(RECEIPT_SPAN))],
  ["retention", (topic) => keepOne(topic, { retention: { count: 1 } })],
  ["compaction", (topic) => keepOne(topic, { compaction: true })],
  ["a restart", () => server.restart()],
])("a resend gets its first offset after %s", async (_, happen) => {
  const topic = httpTopic(server);
  const first = [await send(topic, 1), await send(topic, 2)];
  await happen(topic);
  await topic.info();
  await server.evict(topic.name);
  expect([await send(topic, 1), await send(topic, 2)]).toEqual(first.map((each) => ({ ...each, duplicate: true })));
  expect(await send(topic, 3)).not.toHaveProperty("duplicate");
});

test("a producer whose row an earlier release wrote goes on from it", async () => {
  const topic = httpTopic(server);
  await send(topic, 1);
  await topic.publish(numbered(RECEIPT_SPAN));
  await server.sql(topic.name, `UPDATE producers SET key = '["","p"]'`);
  await server.evict(topic.name);
  const second = await send(topic, 2);
  await topic.publish(numbered(RECEIPT_SPAN));
  expect([await send(topic, 1), await send(topic, 2)]).toMatchObject([
    { duplicate: true },
    { ...second, duplicate: true },
  ]);
});
