import { expect, test } from "vitest";
import { topicSink } from "../../src/node/bridge/index.ts";
import { brokerSuite, freshPair, numbersIn } from "./broker.suite.ts";
import { openJetStream } from "./support/brokers.ts";
import { fixture, gated } from "./support/fixture.ts";
import { startNats } from "./support/servers.ts";

const world = fixture(startNats, openJetStream);

brokerSuite(world, { opener: "openJetStream" });

test("a second bridge does not overtake one that is stuck, nor leave its subject", async () => {
  const { name, topic, inward, data } = await freshPair(world, { subjects: ["overtake.*"] });
  const { js, source } = world.backend;
  const from = () => source(name, { subject: "overtake.wanted" });
  const stuck = gated(topicSink(topic));
  const first = await inward({ from: from(), to: stuck });
  await js.publish("overtake.wanted", "1");
  await stuck.held;
  await js.publish("overtake.other", "0");
  await js.publish("overtake.wanted", "2");
  await inward({ from: from() });
  await expect.poll(data).toEqual([1, 2]);
  stuck.open();
  await first.close();
  expect(await data()).toEqual([1, 2]);
});

test("a stream that is made anew does not have its messages taken for the old one's", async () => {
  const { name, place, inward, data } = await freshPair(world);
  await place.put([{ body: "1" }]);
  const first = await inward();
  await expect.poll(data).toEqual([1]);
  await first.close();
  await world.backend.manager.streams.delete(name);
  await (await world.backend.place(name)).put([{ body: "2" }]);
  await inward();
  await expect.poll(data).toEqual([1, 2]);
});

test("an event too large for the stream is set aside, and the others are stored once", async () => {
  const { http, place, outward } = await freshPair(world, { max_msg_size: 1000 });
  await http.publish([1, "x".repeat(2000), 3].map((data) => ({ type: "t", key: "k", data })));
  const running = await outward();
  await expect.poll(() => running.health()).toMatchObject({ passed: 2, lag: 0 });
  expect(running.deadLetters).toMatchObject([{ error: { code: "too_large" } }]);
  expect(numbersIn(await place.messages())).toEqual([1, 3]);
});

test("a consumer that acknowledges one by one is not taken over", async () => {
  const { name, inward } = await freshPair(world);
  await world.backend.manager.consumers.add(name, { durable_name: "tidelog", ack_policy: "explicit" });
  expect(await (await inward()).health()).toMatchObject({
    state: "failing",
    error: expect.stringContaining("ack policy"),
  });
});
