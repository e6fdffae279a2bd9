// A member against a topic that the test plays, on a clock that the test moves.
import { describe, expect, test, vi } from "vitest";
import { Member } from "../../src/handlers/consumer/member.ts";
import { toPlan } from "../../src/handlers/consumer/options.ts";
import { runnerFor } from "../../src/handlers/consumer/run.ts";
import { HOUR } from "../support/wall-clock.ts";
import { useFakeClock } from "./controls.ts";

const advance = useFakeClock();
const LEASE_MS = 15_000;

/** Time passes, and no timer fires. */
function block(ms) {
  const now = performance.now.bind(performance);
  vi.spyOn(performance, "now").mockImplementation(() => now() + ms);
  vi.setSystemTime(Date.now() + ms);
}

/** `sent` has each request as text. The test answers pulls with `give`, and acks with `answer`. */
function startMember(options, handler) {
  const [sent, pulls, acks, lost, runs] = [[], [], [], [], []];
  const link = {
    pull: () => new Promise((resolve) => sent.push("pull") && pulls.push(resolve)),
    ack: (frame) =>
      new Promise((resolve) => {
        sent.push(...frame.map(({ lease, outcome = "ack" }) => `${outcome} ${lease}`));
        acks.push(resolve);
      }),
    lost: ({ delivery }) => lost.push(delivery.offset),
  };
  const run = runnerFor({
    toEvent: (message) => message,
    handler: (event, context) => runs.push(event.type) && handler(event, context),
  });
  new Member(toPlan({ group: "g", ...options }), link, run).start();
  return {
    sent,
    lost,
    runs,
    give(types, attempt = 1) {
      const toDelivery = (type) => ({ lease: type + attempt, offset: type, attempt, event: JSON.stringify({ type }) });
      pulls.shift()({ deliveries: types.map(toDelivery), expiresIn: LEASE_MS, timeout: 9 * HOUR });
      return advance();
    },
    answer(gone = []) {
      acks.shift()({ lost: gone, tries: 1 });
      return advance();
    },
  };
}

/** A member with one handler running, which `finish` lets return. */
async function running(options = {}, types = ["a"]) {
  const gate = Promise.withResolvers();
  let signal;
  const member = startMember(options, (_event, context) => {
    signal ??= context.signal;
    return gate.promise;
  });
  await member.give(types);
  return { ...member, signal, finish: () => gate.resolve() ?? advance() };
}

describe("after a handler has blocked the thread past its lease", () => {
  test("the ack is sent, and answered, before the next pull", async () => {
    const member = startMember({ concurrency: 2 }, () => block(2 * LEASE_MS));
    await member.give(["a"]);
    expect(member.sent).toEqual(["pull", "ack a1"]);
    await member.answer();
    expect([member.sent, member.lost]).toEqual([["pull", "ack a1", "pull"], []]);
  });

  test("a handler that goes on is not aborted, and its lease is renewed", async () => {
    const member = await running();
    await advance(3000);
    block(2 * LEASE_MS);
    await advance(1000);
    await member.answer();
    await advance(1000);
    await member.answer();
    await member.finish();
    expect([member.signal.aborted, member.sent.filter((text) => text !== "pull")]).toEqual([
      false,
      ["extend a1", "extend a1", "ack a1"],
    ]);
  });

  test("it is aborted when the topic says that the lease has gone, and its ack is still sent", async () => {
    const member = await running();
    block(2 * LEASE_MS);
    await advance(1000);
    expect(member.signal.aborted).toBe(false);
    await member.answer(["a1"]);
    expect(member.signal.reason.code).toBe("lease_lost");
    await member.finish();
    await member.answer(["a1"]);
    expect(member.lost).toEqual(["a"]);
  });

  test.each(["running", "finished"])("an earlier pull that brings the event back joins the %s run", async (state) => {
    const member = await running({ concurrency: 2 });
    block(2 * LEASE_MS);
    if (state === "finished") await member.finish();
    await member.give(["a"], 2);
    await (state === "finished" ? member.answer(["a1"]) : member.finish());
    await member.answer();
    expect([member.runs, member.lost, member.sent.findLast((text) => text !== "pull")]).toEqual([["a"], [], "ack a2"]);
  });
});

test("a member that hears nothing aborts its handler when the lease is up, and no sooner", async () => {
  const member = await running();
  await advance(LEASE_MS - 1000);
  expect(member.signal.aborted).toBe(false);
  await advance(1000);
  expect(member.signal.reason.code).toBe("lease_lost");
});

test("after a sleep in which the monotonic clock stood still, what had not started is given back", async () => {
  const member = await running({}, ["a", "b"]);
  vi.setSystemTime(Date.now() + HOUR);
  await member.finish();
  expect([member.runs, member.sent]).toEqual([["a"], ["pull", "ack a1", "release b1"]]);
});

test("after such a sleep, the topic is asked at the next beat whether a running handler still has its lease", async () => {
  const member = await running();
  vi.setSystemTime(Date.now() + HOUR);
  await advance(1000);
  expect([member.sent, member.signal.aborted]).toEqual([["pull", "extend a1"], false]);
});
