// Erasure where it meets rules, consumers, webhooks and revocation.
import { afterAll, describe, expect, test } from "vitest";
import { erase } from "../../src/index.ts";
import { httpGroup } from "../groups/setup.ts";
import { useTopics } from "../scaling/fixture.ts";
import { newSecret, startReceiver } from "../webhooks/receiver.ts";
import { dataOf, numbered } from "../worker/serve.ts";
import { tablesWithMarker } from "./fixture.ts";
import { MARKER } from "./marker.ts";

const SECRET = newSecret();
const receiver = await startReceiver(SECRET);
const topicIn = useTopics({ worker: `${import.meta.dirname}/app-worker.ts`, vars: { RECEIVER: receiver.url, SECRET } });
afterAll(() => receiver.close());

describe.each(["plain", "partitioned"])("on a %s topic", (layout) => {
  test("a rule and a consumer can wait for an erasure of their own topic that takes several steps", async () => {
    const { log, http } = await topicIn(layout);
    for (const name of ["bob", "eve"])
      await (await http(name)).publish(numbered(2500).map((event) => ({ ...event, key: "k" })));
    await log.publish({ type: "delete", key: "k", data: { authid: "eve" } });
    await log.publish({ type: "ban", key: "k", data: "bob" });
    const left = async () => (await log.readAll()).map(({ type, data }) => (type === "banned" ? data : type));
    await expect.poll(left, { timeout: 15_000 }).toEqual(["delete", "ban", 2500]);
  });

  test("a webhook gives up an erased event, waiting or under way, and goes on with its key", async () => {
    const { server, name, log, user } = await topicIn(layout);
    const held = Promise.withResolvers();
    const requests = receiver.on(name, ({ event: { data, partitionkey } }) =>
      data !== MARKER ? 204 : partitionkey === "held" ? held.promise : 500,
    );
    const posted = (data) => ["held", "waiting"].map((key) => ({ type: "posted", key, data }));
    const offsets = await log.publish([...posted(MARKER), ...posted("next")]);
    await expect.poll(httpGroup(log, "crm").info).toMatchObject({ retrying: 1, inFlight: 1 });
    for (const offset of offsets.slice(0, 2)) await erase(user("admin").topic, { offset });
    held.resolve(500);
    await expect.poll(() => dataOf(requests.map(({ event }) => event))).toEqual([MARKER, MARKER, "next", "next"]);
    expect(await tablesWithMarker(server, name)).toEqual([]);
  });

  test("an author's erasure leaves nothing of what a rule refused", async () => {
    const { server, name, user } = await topicIn(layout);
    const { topic } = user(MARKER);
    await topic.publish("said", MARKER);
    await expect(topic.publish("forbidden", MARKER)).rejects.toMatchObject({ code: "rejected" });
    await erase(user("admin").topic, { authid: MARKER });
    expect(await tablesWithMarker(server, name)).toEqual([]);
  });
});

test("a rule cannot give an event a key of another partition, where an erasure would not look for it", async () => {
  const { log, user } = await topicIn("partitioned");
  const rekeyed = (key) => log.request("POST", "/events", { type: "rekeyed", key, data: "k" });
  expect((await rekeyed("k")).status).toBe(200);
  expect((await rekeyed("a")).body).toMatchObject({ code: "needs_one_order", detail: expect.stringMatching(/rule/) });
  await erase(user("admin").topic, { key: "k" });
  expect(await log.readAll()).toEqual([]);
});
