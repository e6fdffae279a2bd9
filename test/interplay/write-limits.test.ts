// The bounds on a publish hold for the other ways of writing too.
import { describe, expect, test } from "vitest";
import { MAX_REQUEST_EVENTS } from "../../src/protocol/limits.ts";
import { httpGroup, jobs, range } from "../groups/setup.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";
import { expectProblem } from "../worker/serve.ts";

const topicIn = useTopics();

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  /** One request with an ack for each of `counts`, and that many events in it. The leases span the partitions. */
  async function ackWith(counts) {
    const { log } = await topicIn(layout);
    const group = httpGroup(log);
    await group.join({ lease: "1h" });
    await log.publish(jobs(counts.length, (n) => `k${n}`));
    const leased = [];
    while (leased.length < counts.length) leased.push(...(await group.pull()));
    const acks = counts.map((count, at) => ({ lease: leased[at].lease, publish: Array(count).fill({ type: "t" }) }));
    return { log, group, leased, answer: await group.request("POST", "/ack", { acks }) };
  }

  const full = range(10).map(() => MAX_REQUEST_EVENTS / 10);

  test.each([
    ["one too many, in one ack", [MAX_REQUEST_EVENTS + 1]],
    ["one too many, over several acks", [0, ...full, 1]],
    ["far too many", [200_000]],
  ])("an ack request is refused whole if its events are %s", async (_, counts) => {
    const { log, group, leased, answer } = await ackWith(counts);
    expectProblem(answer, 413, "too_large");
    expect(await log.info()).toMatchObject({ events: counts.length });
    expect(await group.info()).toMatchObject({ inFlight: counts.length, acked: 0, retries: 0 });
    expect(await group.settle(leased)).toEqual({ lost: [] });
  });

  test("an ack request may have as many events as any request", async () => {
    const { log, answer } = await ackWith(full);
    expect(answer.body).toEqual({ lost: [] });
    expect(await log.info()).toMatchObject({ events: full.length + MAX_REQUEST_EVENTS });
  });

  test("a snapshot counts as one event against its subject's rate", async () => {
    const { log, http } = await topicIn(layout, { keyed: true, rateLimit: { limit: 3, per: "3h" } });
    const event = { type: "n", key: "k" };
    const snapshot = (from, name) => from.request("PUT", `/snapshots?key=k&name=${name}&version=1`, "[1,2,3]");
    await log.publish(event);
    expect((await snapshot(log, "first")).status).toBeLessThan(300);
    await log.publish(event);
    const refused = await snapshot(log, "second");
    expect(refused.status).toBe(429);
    expectProblem(refused, 429, "rate_limited");
    expect(await log.ok("GET", "/history?key=k&snapshot=second")).toMatchObject({ after: 0 });
    expectProblem(await log.request("POST", "/events", event), 429, "rate_limited");
    expect((await snapshot(await http("another"), "second")).status).toBeLessThan(300);
  });
});
