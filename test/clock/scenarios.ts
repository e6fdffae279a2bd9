// Each scenario starts something that has a timer or an expiry, calls `step()` to set the device's clock, and gives what
// it saw, beside what it should see. They run on real timers, in Node and in a page.
import * as lib from "../../src/index.ts";
import { until } from "../support/until.ts";
import { setWallClock } from "../support/wall-clock.ts";

const { EventTarget, withMiddleware } = lib;
const BRIEF = 60;
const never = () => new Promise(() => {});
const codeOf = (call) =>
  Promise.try(call).then(
    () => "ok",
    ({ code }) => code,
  );

/** Whether what `start` begins takes its time, though the clock is set meanwhile. If it takes hours, the test times out. */
async function lasts(ms, step, start) {
  const began = performance.now();
  const running = start();
  step();
  await running;
  // A timer may fire a little early by this clock.
  return performance.now() - began >= ms - 5;
}

export const SCENARIOS = {
  async "a rate limit"(step) {
    const slow = withMiddleware([lib.rateLimit({ limit: 1, per: "1h", overflow: "throw" })], () => {});
    const quick = withMiddleware([lib.rateLimit({ limit: 1, per: BRIEF, overflow: "throw" })], () => {});
    slow();
    quick();
    step();
    await until(async () => (await codeOf(quick)) === "ok");
    return [await codeOf(slow), "rate_limited"];
  },
  async "a circuit breaker"(step) {
    const [slow, quick] = ["1h", BRIEF].map((coolDown) => lib.circuitBreaker({ failures: 1, coolDown }));
    for (const breaker of [slow, quick]) await codeOf(() => breaker(0, () => JSON.parse("")));
    step();
    await until(() => quick.state === "half-open");
    const wait = await Promise.try(() => slow(0, () => {})).catch(({ details }) => details.retryAfter);
    return [
      [slow.state, Number.isInteger(wait), Math.round(wait / 60_000)],
      ["open", true, 60],
    ];
  },
  async "a deduplication window"(step) {
    const [slow, quick] = ["1h", BRIEF].map((window) => withMiddleware([lib.deduplicate({ window })], () => "ran"));
    for (const handler of [slow, quick]) handler({ id: 1 });
    step();
    await until(() => quick({ id: 1 }));
    return [slow({ id: 1 }) ?? "skipped", "skipped"];
  },
  async "retries, timeouts, batches and merges"(step) {
    const [from, to] = [new EventTarget(), new EventTarget()];
    lib.reply(from, "ask", never);
    lib.relay(from, to, { types: "merged", merge: { maxWait: BRIEF } });
    const afterEmit = (type, waiting) => from.emit(type) && waiting;
    const starts = [
      () => codeOf(withMiddleware([lib.retry({ attempts: 2, delay: BRIEF, backoff: "fixed" })], () => JSON.parse(""))),
      () => codeOf(withMiddleware([lib.timeout(BRIEF)], never)),
      () => codeOf(() => lib.request(from, "ask", 0, { timeout: BRIEF })),
      () => afterEmit("batched", lib.batches(from, "batched", { maxWait: BRIEF }).next()),
      () => afterEmit("merged", lib.nextEvent(to, "merged")),
    ];
    return [await Promise.all(starts.map((start) => lasts(BRIEF, step, start))), starts.map(() => true)];
  },
  async "a running handler's lease"(step, topic) {
    const group = lib.consumerGroup(topic, "g");
    const runs = [];
    await topic.publish("job");
    lib.consume(topic, { group: "g", lease: "2s" }, async (_event, { attempt, signal }) => {
      step();
      // Long enough for the member to look at its leases, which it does four times a lease.
      await new Promise((wake) => setTimeout(wake, 700));
      runs.push([attempt, signal.aborted]);
    });
    await until(async () => runs.length && (await group.info()).acked);
    return [runs, [[1, false]]];
  },
  async "a batch that is filling"(step, topic) {
    const group = lib.consumerGroup(topic, "g");
    const runs = [];
    await group.configure();
    await topic.publish("job");
    const began = performance.now();
    lib.consumeBatches(topic, { group: "g", batch: { maxCount: 2, maxWait: 400 } }, (events, { of }) => {
      runs.push([events.length, of(events[0]).attempt, performance.now() - began >= 395]);
    });
    await until(async () => runs.length || (await group.info()).inFlight);
    step();
    await until(async () => (await group.info()).acked);
    return [runs, [[1, 1, true]]];
  },
  async "presence and remote requests"(step, topic) {
    const room = lib.presence(topic, { state: "here", lease: "1m" });
    const changes = [];
    room.on("*", ({ type }) => changes.push(type));
    await lib.replyRemote(topic, "echo", ({ data }) => data).ready;
    await lib.replyRemote(topic, "stall", never).ready;
    await until(() => room.self);
    const waited = await lasts(BRIEF, step, () =>
      codeOf(() => lib.requestRemote(topic, "stall", 0, { timeout: BRIEF })),
    );
    await room.update("still here");
    await until(() => changes.length > 1);
    return [
      [waited, await lib.requestRemote(topic, "echo", 7), changes],
      [true, 7, ["join", "update"]],
    ];
  },
};

/** Runs a scenario with the clock wrong by `error`, and stepped by `by`. */
export async function runScenario({ name, error, by, url, topic }) {
  const clock = setWallClock(error);
  const client = lib.connect({ url, store: lib.memoryStore() });
  try {
    return await SCENARIOS[name](() => clock.step(by), client.topic(topic));
  } finally {
    await client.close();
    clock.restore();
  }
}
