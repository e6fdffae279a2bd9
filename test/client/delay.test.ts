import { describe, expect, test } from "vitest";
import { consume, listScheduled } from "../../src/index.ts";
import { collect, useServer } from "./fixture.ts";
import { HOUR, trueNow, wrongClock } from "./wrong-clock.ts";

const setUp = useServer();
const MINUTES_5 = 300_000;

/** Each scheduled event is due five minutes after a call that was made between `from` and `to`: never early. */
async function expectDue(topic, count, from, to = trueNow()) {
  const { scheduled } = await listScheduled(topic);
  expect(scheduled).toHaveLength(count);
  for (const { deliverAt } of scheduled) {
    expect(Date.parse(deliverAt) - MINUTES_5).toBeGreaterThanOrEqual(from);
    // It may be late by the round trip in which the server told its time.
    expect(Date.parse(deliverAt) - MINUTES_5).toBeLessThan(to + (trueNow() - from) + 10);
  }
}

describe.each(["auto", "http"].flatMap((transport) => [-3, 3].map((hours) => [transport, hours])))(
  "over the transport %s, with a clock that is %i hours off",
  (transport, hours) => {
    test("a delay is counted on the server's clock, at the first contact and after a step", async () => {
      const { open, logged } = await setUp();
      const step = wrongClock(hours * HOUR);
      const { topic } = open({ transport });
      const from = trueNow();
      await Promise.all([topic.publish("n", 0), topic.publish("n", 1, { delay: "5m" }), topic.publish("n", 2)]);
      await topic.publish("n", 3, { delay: "5m" });
      step(-hours * HOUR);
      await topic.publish("n", 4, { delay: "5m" });
      await expectDue(topic, 3, from);
      expect(await logged()).toEqual([0, 2]);
    });

    test("so it is when the clock is set while the event waits, and when a later page sends it", async () => {
      const { open } = await setUp();
      const step = wrongClock(hours * HOUR);
      const from = trueNow();
      const first = open({ transport });
      first.client.disconnect();
      await first.topic.enqueue("n", 1, { delay: "5m" });
      await first.client.close();
      const { client, topic } = open({ transport });
      client.disconnect();
      await topic.enqueue("n", 2, { delay: "5m" });
      step(0);
      client.reconnect();
      await client.flush();
      await expectDue(topic, 2, from);
    });
  },
);

test("a handler's delay is counted on the server's clock too", async () => {
  const { open } = await setUp();
  const step = wrongClock(-3 * HOUR);
  const { topic } = open();
  const from = trueNow();
  await topic.publish("job", 1);
  consume(topic, { group: "g", from: "start", types: "job" }, (_, { publish }) => {
    step(3 * HOUR);
    return publish("later", 2, { delay: "5m" });
  });
  await expect.poll(async () => (await listScheduled(topic)).total).toBe(1);
  await expectDue(topic, 1, from);
});

test("deliverAt, and a time in the data, are sent as they were given", async () => {
  const { topic } = (await setUp()).open();
  wrongClock(3 * HOUR);
  const data = { deliverat: "2031-01-01T00:00:00.000-00:00" };
  await Promise.all([topic.publish("n", data, { delay: "1h" }), topic.publish("n", data, { deliverAt: "2099-01-01" })]);
  const { scheduled } = await listScheduled(topic);
  expect(scheduled).toMatchObject([{ event: { data } }, { event: { data }, deliverAt: "2099-01-01T00:00:00.000Z" }]);
});

test.each([
  ["a server that does not tell its time", (answer) => answer],
  [
    "a proxy that does not pass /health on",
    (answer, url) => (url.endsWith("/health") ? new Response("No", { status: 404 }) : answer),
  ],
])("with %s, the device's clock serves", async (_, rewrite) => {
  const timeless = async (url, init) => {
    const answer = await fetch(url, init);
    const copy = new Response(answer.body, answer);
    copy.headers.delete("tidelog-time");
    return rewrite(copy, url);
  };
  const { client, topic } = (await setUp()).open({ transport: "http", fetch: timeless });
  const refused = collect(client.lifecycle, "refused");
  const from = trueNow();
  await topic.publish("n", 1, { delay: "5m" });
  await expectDue(topic, 1, from);
  expect(refused).toEqual([]);
});
