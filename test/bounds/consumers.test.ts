// Any request to an object would start its depth and its subrequests again, so these tests wait without making one.
import { beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { httpGroup, range, useServer } from "../groups/setup.ts";
import { workflows } from "../sagas/workflow.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { FAILING_DEPTH } from "../support/meter/limits.ts";
import { peekAtReadings, takeReadings } from "../support/meter/read.ts";
import { expectWithinLimits } from "./within-limits.ts";

const world = useServer({ worker: `${import.meta.dirname}/consumers-worker.ts`, miniflare: { workflows } });
const ask = async (path, method = "GET") => (await fetch(world.server.url + path, { method })).json();

/** It is deleted afterwards, so that no work of one test is counted for the next. */
function topicOf(prefix) {
  const log = httpTopic(world.server, `${prefix}/${freshTopic()}`);
  onTestFinished(() => log.request("DELETE"));
  return log;
}

const toPass = (count, ...way) =>
  range(count).map((n) => ({ type: "pass", key: `k${n}`, data: way.map(({ name }) => name) }));

async function expectPassedOn(count, ...logs) {
  const isOver = ({ published, errors }) => published >= count || errors.length > 0;
  await expect.poll(() => ask("/tried"), { timeout: 45_000 }).toSatisfy(isOver);
  await expectWithinLimits(world.server);
  expect(await ask("/tried")).toEqual({ published: count, errors: [] });
  for (const log of logs) await httpGroup(log).reaches({ lag: 0, retries: 0, deadLetters: 0 });
}

beforeEach(async () => {
  await ask("/tried", "DELETE");
  await takeReadings(world.server);
});

describe.each(["serial", "parallel"])("a %s consumer keeps within production's limits", (how) => {
  test.each(["plain", "partitioned"])("when it publishes to its own %s topic", async (layout) => {
    const log = topicOf(`${layout}/${how}`);
    await log.publish(toPass(100, log));
    await expectPassedOn(100, log);
    expect(await log.readAll({ type: "arrived" })).toHaveLength(100);
  });

  test("when it and another publish their backlogs to each other's topics", async () => {
    const [one, other] = [topicOf(`plain/${how}`), topicOf(`plain/${how}`)];
    await Promise.all([one.publish(toPass(50, other, one)), other.publish(toPass(50, one, other))]);
    await expectPassedOn(200, one, other);
  });
});

test("one event may go to and fro between two consumers", async () => {
  const [one, other] = [topicOf("plain/serial"), topicOf("plain/serial")];
  await one.publish(toPass(1, ...range(20).map((n) => (n % 2 ? one : other))));
  await expectPassedOn(20, one, other);
});

test("a consumer may publish to its own topic while that feeds a relay", async () => {
  const log = topicOf("relayed/serial");
  using _first = await log.socket();
  using relayed = await log.socket();
  await relayed.call({ op: "listen" });
  await log.publish(toPass(50, log));
  await expectPassedOn(50, log);
  await expect.poll(relayed.events).toHaveLength(100);
});

test("a consumer may publish each of a backlog of 1,500 to another topic", async () => {
  const [log, elsewhere] = [topicOf("plain/parallel"), topicOf("plain/elsewhere")];
  await log.publish(toPass(1500, elsewhere));
  await expectPassedOn(1500, log);
  expect(await elsewhere.info()).toMatchObject({ events: 1500 });
});

test("a saga may have a backlog of the events that it waits for", async () => {
  const log = topicOf("plain/orders");
  const shipped = (key) => ({ type: "shipped", key, data: "by sea" });
  await log.publish([{ type: "placed", key: "k199" }, ...range(200).map((n) => shipped(`k${n}`))]);
  // The directory answers for the topic.
  const isDone = ({ name, events, groups, lag }) => name === log.name && events === 201 && groups === 1 && lag === 0;
  const isOver = async () =>
    (await peekAtReadings(world.server)).deepest >= FAILING_DEPTH ||
    (await ask(`/v1/topics?prefix=${log.name}`)).topics.some(isDone);
  await expect.poll(isOver).toBe(true);
  await expectWithinLimits(world.server);
  expect(await httpGroup(log, "saga.order").info()).toMatchObject({ acked: 201, retries: 0, deadLetters: 0 });
  await expect.poll(() => log.ok("GET", "/sagas")).toMatchObject({ sagas: [{ status: "completed" }] });
});
