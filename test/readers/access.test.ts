// Pages that are pushed to the Worker change nothing about who may have them, or what readers are told.
import { get } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { STALLED_READER_MS } from "../../src/protocol/limits.ts";
import { range } from "../groups/setup.ts";
import { LAYOUTS } from "../scaling/fixture.ts";
import { until } from "../support/until.ts";
import { dataOf, JSON_BODY, numbered } from "../worker/serve.ts";
import { passTime } from "./clock.ts";
import { openSse, pollEvents, useReaders } from "./fixture.ts";

const topicIn = useReaders();

/** Ann and Bob follow by long polls, and have each been pushed one event. */
async function followed(layout) {
  const topic = await topicIn(layout);
  await topic.log.publish(range(64).map((n) => ({ type: "old", key: `${n}` })));
  const { next: after } = await topic.log.read({ after: "now" });
  const [ann, bob] = [await topic.as("ann"), await topic.as("bob")];
  const polls = [pollEvents(ann, after), pollEvents(bob, after)];
  await topic.hasSockets(2);
  await topic.log.publish({ type: "t", key: "k", data: "pushed" });
  await until(() => polls.every(({ events }) => events.length === 1));
  return { ...topic, after, ann, bob, polls };
}

test.each(LAYOUTS)("on a %s topic, a revocation stops one subject's polls and not another's", async (layout) => {
  const { log, polls, bob, after } = await followed(layout);
  await log.ok("POST", "/revocations", { subject: "bob" });
  expect((await bob.http.request("GET", `/events?after=${after}&wait=1s`)).status).toBe(401);
  await log.publish({ type: "t", data: "secret" });
  await expect.poll(() => dataOf(polls[0].events)).toEqual(["pushed", "secret"]);
  await expect.poll(() => polls[1].refusal).toMatchObject({ code: "unauthenticated" });
  expect(dataOf(polls[1].events)).toEqual(["pushed"]);
});

test("a revoked token cannot use the socket of its subject's new one", async () => {
  const { log, as, hasSockets } = await topicIn("plain");
  const [after] = await log.publish(numbered(1));
  const old = await as("bob");
  await log.ok("POST", "/revocations", { subject: "bob" });
  let renewed;
  await until(async () => {
    renewed = await as("bob");
    return (await renewed.http.request("GET")).status === 200;
  });
  const polls = pollEvents(renewed, after);
  await hasSockets(1);
  await log.publish(numbered(1));
  await until(() => polls.events.length === 1);
  expect((await old.http.request("GET", `/events?after=${after}&wait=1s`)).status).toBe(401);
});

test.each(LAYOUTS)("on a %s topic, polls are told of an erasure, and none gets the erased event", async (layout) => {
  const { log, polls, ann, after } = await followed(layout);
  await log.ok("POST", "/erasures", { key: "k" });
  await expect.poll(() => polls[0].pages.flatMap(({ erased }) => erased ?? [])).toHaveLength(1);
  expect((await ann.http.read({ after, wait: "1s" })).events).toEqual([]);
  await log.publish({ type: "t", data: "later" });
  await until(() => polls[0].events.length === 2);
  expect(polls[0].pages.at(-1).lastErasure).toBe((await log.read()).lastErasure);
});

test("a poll outlasts the token that opened its socket", async () => {
  const { log, as, hasSockets } = await topicIn("plain");
  const [after] = await log.publish(numbered(1));
  const brief = (await as("ann", { subscribe: ["**"], expiresIn: "3s" })).http.read({ after, wait: "15s" });
  await hasSockets(1);
  const lasting = (await as("ann")).http.read({ after, wait: "15s" });
  expect((await brief).events).toEqual([]);
  await log.publish({ type: "t", data: "late" });
  expect(dataOf((await lasting).events)).toEqual(["late"]);
});

test("polls learn that the topic is closed, and that it is deleted", async () => {
  const { log, admin, ann, polls } = await followed("plain");
  const after = polls[0].events[0].offset;
  await admin.stream.request("POST", { "stream-closed": "true" });
  expect(await ann.http.read({ after, wait: "15s" })).toMatchObject({ events: [], closed: true });
  await log.ok("DELETE");
  await expect.poll(() => polls[0].refusal).toMatchObject({ code: "gap", reason: "generation" });
});

test("an SSE response goes on past an erasure, and past more than the Worker keeps", async () => {
  const { log, as, hasSockets } = await topicIn("plain");
  await log.publish({ type: "old", key: "k" });
  const response = await openSse(await as("ann"));
  await hasSockets(1);
  await log.ok("POST", "/erasures", { key: "k" });
  await log.publish(numbered(30).map((event) => ({ ...event, pad: "x".repeat(100_000) })));
  await log.publish(numbered(1, 30));
  await until(() => response.text.includes('"data":30'));
  expect(Array.from(response.text.matchAll(/"data":(\d+)/g), ([, n]) => Number(n))).toEqual(range(31));
});

test("an SSE response whose reader has stalled lets go of the topic when its token ends, and is broken off", async () => {
  const { log, as, hasSockets } = await topicIn("plain");
  await log.publish(numbered(1));
  const { stream, headers } = await as("ann", { subscribe: ["**"], expiresIn: "5s" });
  const expiry = Date.now() + 5000;
  const response = await new Promise((resolve) => get(`${stream.url}?live=sse&offset=now`, { headers }, resolve));
  onTestFinished(() => void response.destroy());
  await hasSockets(1);
  for (const _ of range(5)) await log.publish(range(8).map(() => ({ type: "t", data: "x".repeat(500_000) })));
  await hasSockets(0);
  await until(() => Date.now() > expiry + STALLED_READER_MS + 1000);
  await expect(response.toArray()).rejects.toThrow("aborted");
});

// It moves the clock, so it comes last.
test("long polls of a quiet stream restart its TTL", async () => {
  const { server, admin } = await topicIn("plain");
  const { headers } = await admin.stream.request("PUT", { ...JSON_BODY, "stream-ttl": "12" });
  for (const _ of range(4)) {
    await admin.http.read({ after: headers.get("stream-next-offset"), wait: "100ms" });
    await passTime(server, 5000);
  }
  expect((await admin.stream.request("HEAD")).status).toBe(200);
});
