import * as fc from "fast-check";
import { expect, test } from "vitest";
import { runs } from "../protocol/arbitraries.ts";
import { httpTopic } from "../support/http.ts";
import { serve, streamOf } from "./serve.ts";

const server = await serve();
const batches = fc.array(fc.array(fc.constantFrom("a", "b", "c", undefined), { minLength: 1, maxLength: 6 }), {
  minLength: 1,
  maxLength: 5,
});

/** Compacts, trims, forks at an event, and appends to both, beside a plain list that does the same. */
async function follow([before, count, forkAt, after]) {
  const topic = httpTopic(server);
  let written = 0;
  async function append(target, list, keys) {
    const events = keys.map((key) => ({ type: "t", key, data: written++ }));
    const offsets = await target.publish(events);
    return [...list, ...events.map(({ key, data }, at) => ({ key, data, offset: offsets[at] }))];
  }
  async function expectKept(target, list, sameOffsets = true) {
    const shown = (events) => events.map(({ data, offset }) => [data, sameOffsets && offset]);
    await expect.poll(async () => shown(await target.readAll({ limit: 3 }))).toEqual(shown(list));
    expect((await target.info()).events).toBe(list.length);
  }
  const latest = (list) => list.filter(({ key }, at) => !key || list.findLastIndex((each) => each.key === key) === at);

  let kept = [];
  for (const keys of before) kept = await append(topic, kept, keys);
  await topic.configure({ compaction: true });
  kept = latest(kept);
  await expectKept(topic, kept);
  await topic.configure({ compaction: false, retention: { count } });
  kept = kept.slice(-count);
  await expectKept(topic, kept);

  const fork = httpTopic(server);
  let forked = kept.slice(0, 1 + (forkAt % kept.length));
  const headers = { "stream-forked-from": `/v1/stream/${topic.name}`, "stream-fork-offset": forked.at(-1).offset };
  expect((await streamOf(server, fork.name).request("PUT", headers)).status).toBe(201);
  await fork.configure({ compaction: true });
  for (const keys of after) [kept, forked] = [await append(topic, kept, keys), await append(fork, forked, keys)];
  await expectKept(topic, kept.slice(-count));
  await expectKept(fork, latest(forked), false);
}

test("compaction, retention and forks in turn keep what a plain list would", async () => {
  const programs = await fc.sample(fc.tuple(batches, fc.integer({ min: 1, max: 8 }), fc.nat(), batches), runs(12));
  await Promise.all(programs.map(follow));
});
