import { expect, test } from "vitest";
import { MAX_QUEUED_CHARS, MAX_READ_BYTES, ROW_CHARS } from "../../src/protocol/limits.ts";
import { useTopics } from "./fixture.ts";

const topicIn = useTopics();

test("a relay holds only so much for a topic that is slow to answer, and what it refuses can be sent again", async () => {
  const { log, socket, probes } = await topicIn("relayed");
  await socket("on the topic's own object");
  const writer = await socket();
  const event = JSON.stringify({ type: "t", data: "x".repeat(500_000) });
  const fitting = Math.floor(MAX_QUEUED_CHARS / (2 * event.length));
  const send = (n) => writer.call({ op: "publish", producer: "p", seq: 2 * n + 1, after: 2 * n }, [event, event]);
  await probes.home({ held: "publish" });
  const taken = Array.from({ length: fitting }, (_, n) => send(n));
  void send(fitting);
  void writer.call({ op: "groups.ack", group: "g", acks: [{ lease: "l", error: event + event }] });
  await expect
    .poll(() => writer.of("reply"))
    .toMatchObject(Array(2).fill({ error: { code: "overloaded", retryable: true } }));
  await probes.home({ held: "" });
  await Promise.all(taken);
  await send(fitting);
  expect((await log.info()).events).toBe(2 * (fitting + 1));
});

test("a read across partitions fetches little more than it answers with", async () => {
  const { log, probes } = await topicIn("partitioned");
  const data = "x".repeat(20_000);
  for (let batch = 0; batch < 3; batch++) {
    await log.publish(Array.from({ length: 160 }, (_, n) => ({ type: "t", key: `${n}`, data })));
  }
  const { events, upToDate } = await log.read();
  const partitions = await Promise.all(Array.from({ length: 8 }, (_, at) => probes.partition(at)));
  const fetched = partitions.reduce((sum, { read }) => sum + read, 0);
  expect([upToDate, events.length * data.length > MAX_READ_BYTES / 2]).toEqual([false, true]);
  expect(fetched).toBeLessThan(MAX_READ_BYTES + 8 * ROW_CHARS);
  expect(await log.readAll()).toHaveLength(480);
});
