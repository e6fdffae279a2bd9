import { expect, test } from "vitest";
import { defineEvents, pipe, stopStream, timeline } from "../../src/index.ts";
import { useTopics } from "../scaling/fixture.ts";
import { read, write } from "./fixture.ts";

const topicIn = useTopics({ worker: `${import.meta.dirname}/worker.ts` });
const answer = async (server, query) => (await fetch(`${server.url}/answer?${new URLSearchParams(query)}`)).json();

test("a route's first chunk is read while the route is still at work", async () => {
  const { server, name, user } = await topicIn("plain");
  const { topic } = user("ann");
  const answered = answer(server, { topic: name });
  const reader = read(topic, "a");
  await reader.has("The route begins");
  await topic.publish("go");
  expect(await reader.whole()).toEqual(["done", "The route begins and ends"]);
  expect(await answered).toEqual({ id: "a", status: "done" });
});

test("a declared consumer's answer is live, and after a crash its retry takes the first attempt's place", async () => {
  const { server, user } = await topicIn("asked");
  const { topic } = user("ann");
  const lines = timeline(topic, { types: "tidelog.stream" });
  const { id } = await topic.publish("asked", "a");
  const reader = read(topic, "a");
  await reader.has("Attempt 1 begins");
  await server.kill();
  await server.restart();
  expect(await reader.whole()).toEqual(["stream_replaced", "Attempt 1 begins"]);
  await topic.publish("go");
  expect(await read(topic, "a").whole()).toEqual(["done", "Attempt 2 begins and ends"]);
  await expect
    .poll(() => lines.state)
    .toMatchObject([{ id: "a", stream: "done", data: "Attempt 2 begins and ends", attributes: { causationid: id } }]);
});

test("a rule refuses a client's stream unless acceptStream takes it, and lets the Worker's own in", async () => {
  const { server, name, user } = await topicIn("closed");
  const { client, topic, errors } = user("ann");
  await expect(pipe(topic, ["Hello"])).rejects.toMatchObject({
    code: "rejected",
    message: expect.stringContaining("acceptStream"),
  });
  await answer(server, { topic: name, text: "From the Worker" });
  const lines = timeline(client.topic(name, { schema: defineEvents({}, { strict: true }) }));
  await lines.ready;
  expect([lines.state, errors]).toMatchObject([[{ data: "From the Worker" }], []]);

  const judged = (await topicIn("judged")).user("ann").topic;
  await expect(pipe(judged, ["Hello"], { id: "bob-1" })).rejects.toThrow("Use your own name");
  expect(await pipe(judged, ["Hello"], { id: "ann-1" })).toMatchObject({ status: "done" });
});

test("a rule's projection folds a finished stream, and one whose end it refuses does not stay open", async () => {
  const { user, log } = await topicIn("folded");
  const { topic } = user("ann");
  await pipe(topic, ["Hel", "lo"]);
  expect((await log.ok("GET", "/state")).state).toEqual([5]);
  const writer = write(topic, "a", { timeout: "10m" });
  writer.add("bad");
  const reader = read(topic, "a");
  await reader.has("bad");
  writer.end();
  expect(await writer.result).toMatchObject({ code: "rejected" });
  expect(await read(topic, "a", { wait: 0, signal: AbortSignal.timeout(3000) }).whole()).toEqual(["stream_failed", ""]);
  expect(await reader.end).toBe("stream_failed");
});

test("a rule's acceptStop decides who may stop a stream, the Worker's own too", async () => {
  const { server, name, user } = await topicIn("judged");
  const [ann, bob, host] = ["ann", "bob", "host"].map((subject) => user(subject).topic);
  write(ann, "ann-1").add("Mine");
  const answered = answer(server, { topic: name });
  await read(bob, "ann-1").has("Mine");
  await read(bob, "a").has("The route begins");
  for (const id of ["ann-1", "a"]) await expect(stopStream(bob, id)).rejects.toMatchObject({ code: "rejected" });
  expect([await stopStream(ann, "ann-1"), await stopStream(host, "a")]).toEqual([true, true]);
  expect(await answered).toEqual({ id: "a", status: "stopped" });
});

test("an event that a rule changes stays an event, whatever its attributes are named", async () => {
  const { user, log } = await topicIn("changed");
  await user("ann").topic.publish("said", "Hello", { attributes: { 1: "x" } });
  expect(await log.readAll()).toMatchObject([{ type: "said", authid: "ann", subject: "seen", 1: "x" }]);
});
