import * as fc from "fast-check";
import { expect, test, vi } from "vitest";
import { createQueue, intercept } from "../../src/bus/index.ts";
import { EventTarget } from "../../src/events/index.ts";
import { retry } from "../../src/handlers/index.ts";
import { MAX_WAITING_EVENTS } from "../../src/handlers/limits.ts";
import { after, codeOf, never, throwing, useFakeClock } from "../handlers/controls.ts";
import { record, watched } from "./watched.ts";

const advance = useFakeClock();

test("emit returns before any listener runs, and by default all events keep their order", async () => {
  const bus = new EventTarget();
  const started = record(bus);
  bus.on("x", (e) => after(e.data));
  const finished = record(bus);
  const queue = createQueue(bus);
  for (const ms of [30, 20, 10]) queue.emit("x", ms);
  expect(started).toEqual([]);
  const idle = vi.fn();
  queue.idle().then(idle);
  await advance(59);
  expect(idle).not.toHaveBeenCalled();
  await advance(1);
  expect(idle).toHaveBeenCalled();
  expect(finished).toEqual([30, 20, 10]);
});

test("a key that is stuck holds up no other key", async () => {
  const bus = new EventTarget();
  const started = record(bus);
  bus.on("stuck", never);
  const queue = createQueue(bus, { concurrency: 2, key: (e) => e.type });
  for (const [n, type] of ["stuck", "stuck", "free", "free"].entries()) queue.emit(type, n);
  await advance();
  expect(started).toEqual([0, 2, 3]);
});

test.each([
  ["wait", [1, 2, 3, 4], [true, true, true, true], 0],
  ["drop-oldest", [3, 4], [true, true, true, true], 2],
  ["drop-newest", [1, 2], [true, true, false, false], 2],
  ["throw", [1, 2], [true, true, "buffer_full", "buffer_full"], 0],
])("a full buffer set to %s handles %j", async (overflow, handled, answers, dropped) => {
  const bus = new EventTarget();
  const heard = record(bus);
  const queue = createQueue(bus, { capacity: 2, overflow });
  const given = await Promise.all(
    [1, 2, 3, 4].map((n) => (async () => queue.emit("x", n))().catch((error) => error.code)),
  );
  await queue.idle();
  expect([heard, given, queue.counts.dropped]).toEqual([handled, answers, dropped]);
});

test("a sender who awaits is held back, and one who does not is refused in the end", async () => {
  const bus = new EventTarget();
  bus.on("x", never);
  const queue = createQueue(bus, { capacity: 2 });
  let sent = 0;
  (async () => {
    while (await queue.emit("x")) sent++;
  })();
  await advance();
  expect(sent).toBe(3);
  for (let i = 1; i < MAX_WAITING_EVENTS; i++) queue.emit("x");
  expect(await codeOf(() => queue.emit("x"))).toBe("buffer_full");
});

test("a failure is counted and reported after middleware has had its say, and stops nothing", async () => {
  const { bus, errors } = watched();
  intercept(bus, retry({ attempts: 2, delay: 0 }));
  bus.on("bad", throwing("down"));
  const heard = record(bus);
  const queue = createQueue(bus);
  queue.emit("bad", 1);
  queue.emit("good", 2);
  await advance(5);
  expect([heard, errors]).toEqual([[1, 1, 2], ["down"]]);
  expect(queue.counts).toEqual({ published: 2, handled: 1, failed: 1, dropped: 0, buffered: 0, running: 0 });
});

test("close drains what was taken and refuses the rest", async () => {
  const bus = new EventTarget();
  const heard = record(bus);
  const queue = createQueue(bus, { capacity: 1 });
  for (const n of [1, 2, 3]) queue.emit("x", n);
  const closed = queue.close({ timeout: "1s" });
  expect(await codeOf(() => queue.emit("x", 4))).toBe("closed");
  await closed;
  expect([heard, vi.getTimerCount()]).toEqual([[1, 2, 3], 0]);
});

test("close drops what is left at its timeout, and releases those who wait", async () => {
  const bus = new EventTarget();
  bus.on("x", () => after(100));
  const queue = createQueue(bus, { capacity: 1, key: () => "one" });
  const taken = Promise.all([1, 2, 3, 4].map((n) => queue.emit("x", n)));
  const code = codeOf(queue.close({ timeout: 50 }));
  await advance(500);
  expect([await code, await taken]).toEqual(["timeout", [true, true, false, false]]);
  expect(queue.counts).toMatchObject({ published: 4, handled: 1, dropped: 3, running: 0 });
});

test("a close that is aborted before anything starts still leaves the queue idle", async () => {
  const queue = createQueue(new EventTarget());
  queue.emit("x");
  const idle = queue.idle();
  expect(await codeOf(queue.close({ signal: AbortSignal.abort() }))).toBe("aborted");
  await idle;
  expect(queue.counts.dropped).toBe(1);
});

test.each([{ concurrency: 0 }, { capacity: Infinity }, { overflow: "drop" }, { key: "id" }])(
  "%o is refused",
  (options) => {
    expect(() => createQueue(new EventTarget(), options)).toThrow(Object.keys(options)[0]);
  },
);

test("under any load it keeps its limit, each key's order and its counts", async () => {
  const options = fc.record({
    concurrency: fc.integer({ min: 1, max: 4 }),
    capacity: fc.integer({ min: 1, max: 5 }),
    overflow: fc.constantFrom("wait", "drop-oldest", "drop-newest"),
  });
  const job = fc.record({ key: fc.constantFrom("a", "b", "c", undefined), takes: fc.nat(8), gap: fc.nat(2) });
  const holds = async (settings, jobs) => {
    const { bus, errors } = watched();
    const running = new Set();
    const latest = new Map();
    let finished = 0;
    bus.on("x", async ({ data }) => {
      expect(running.size).toBeLessThan(settings.concurrency);
      if (data.key) expect([...running].map(({ key }) => key)).not.toContain(data.key);
      expect(data.n).toBeGreaterThan(latest.get(data.key) ?? -1);
      latest.set(data.key, data.n);
      running.add(data);
      await after(data.takes);
      running.delete(data);
      finished++;
    });
    const queue = createQueue(bus, { ...settings, key: (e) => e.data.key });
    for (const [n, each] of jobs.entries()) {
      queue.emit("x", { ...each, n });
      if (each.gap) await advance(each.gap);
    }
    await advance(1000);
    const dropped = settings.overflow === "wait" ? 0 : jobs.length - finished;
    expect(errors).toEqual([]);
    expect(queue.counts).toEqual({
      published: jobs.length,
      handled: finished,
      failed: 0,
      dropped,
      buffered: 0,
      running: 0,
    });
  };
  await fc.assert(fc.asyncProperty(options, fc.array(job, { maxLength: 30, size: "max" }), holds), {
    seed: 1,
    numRuns: 150,
  });
});
