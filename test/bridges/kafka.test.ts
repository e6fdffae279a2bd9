import { expect, test } from "vitest";
import { brokerSuite, freshPair } from "./broker.suite.ts";
import { openKafka } from "./support/brokers.ts";
import { fixture } from "./support/fixture.ts";
import { startKafka } from "./support/servers.ts";

const world = fixture(startKafka, openKafka);

// The mock cluster keeps its records in memory.
brokerSuite(world, { opener: "openKafka", survivesRestart: false });

test("a record's key is the event's, both ways, and a tombstone is an event with no data", async () => {
  const { name, http, place, inward, outward } = await freshPair(world);
  const messages = [
    { key: "a", value: null, partition: 2 },
    { key: Buffer.of(0xff), value: "text", partition: 2 },
  ];
  await world.backend.producer.send({ topic: name, messages });
  await inward();
  await expect.poll(http.readAll).toHaveLength(2);
  const [tombstone, text] = await http.readAll();
  expect(tombstone).toMatchObject({ id: expect.stringMatching(/^2-0-/), source: `kafka:${name}`, partitionkey: "a" });
  expect(tombstone).not.toHaveProperty("data");
  expect(text).toMatchObject({ partitionkey: "base64:/w==", data: "text" });

  await http.publish({ type: "gone", key: "b" });
  await outward();
  await expect.poll(place.messages).toContainEqual(expect.objectContaining({ key: "b", body: undefined }));
});
