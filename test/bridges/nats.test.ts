import { expect, test } from "vitest";
import { topicSink } from "../../src/node/bridge/index.ts";
import { MAX_BUFFERED_MESSAGES } from "../../src/node/bridge/limits.ts";
import { brokerSuite, freshPair } from "./broker.suite.ts";
import { openNats } from "./support/brokers.ts";
import { fixture, gated } from "./support/fixture.ts";
import { startNats } from "./support/servers.ts";

const world = fixture(startNats, openNats);

// What the test's own subscription would miss during a restart of NATS is no measure of the bridge.
brokerSuite(world, { opener: "openNats", atMostOnce: true, survivesRestart: false });

test("past the bound on its buffer, a source drops messages and says how many", async () => {
  const { place, inward } = await freshPair(world);
  const slow = gated({ name: "nowhere", send: async () => {} });
  const running = await inward({ to: slow });
  await place.put([{ body: "0" }]);
  await slow.held;
  await place.put(Array.from({ length: MAX_BUFFERED_MESSAGES + 7 }, () => ({ body: "1" })));
  slow.open();
  await expect.poll(() => running.health()).toMatchObject({ passed: MAX_BUFFERED_MESSAGES + 1, lag: 0 });
  expect(running.errors).toMatchObject([{ code: "buffer_full", details: { dropped: 7 } }]);
});

test("with a wildcard, the subject is the type, and an echo is told by the very subject", async () => {
  const { name, topic, http, inward, outward } = await freshPair(world);
  await inward({ from: world.backend.source(`${name}.*`, { deadLetters: "dead" }), to: topicSink(topic) });
  const back = await outward({ to: world.backend.sink(`${name}.placed`) });
  world.backend.nats.publish(`${name}.placed`, "1");
  await expect.poll(() => back.health()).toMatchObject({ skipped: 1, passed: 0 });
  expect(await http.readAll()).toMatchObject([{ type: `${name}.placed` }]);
});

test("while NATS is away, events stay in the topic", async () => {
  const { http, outward } = await freshPair(world);
  const running = await outward({ timeout: 500 });
  await world.process.kill();
  await http.publish({ type: "t", data: 1 });
  await expect.poll(() => running.health()).toMatchObject({ state: "failing", lag: 1 });
  await world.process.restart();
  await expect.poll(() => running.health()).toMatchObject({ state: "running", passed: 1, lag: 0 });
});
