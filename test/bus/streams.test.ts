import { getEventListeners } from "node:events";
import { describe, expect, test, vi } from "vitest";
import { batches, emitAsync, iterate, nextEvent, toReadableStream } from "../../src/bus/index.ts";
import { EventTarget } from "../../src/events/index.ts";
import { MAX_WAITING_EVENTS } from "../../src/handlers/limits.ts";
import { after, codeOf, useFakeClock } from "../handlers/controls.ts";

const advance = useFakeClock();
const payloads = (events) => events.map((event) => event.data);

function flood(bus, count) {
  for (let n = 0; n < count; n++) bus.emit("n", n);
}

describe("a slow for await that is flooded", () => {
  test.each([
    ["drop-oldest", [99_997, 99_998, 99_999]],
    ["drop-newest", [0, 1, 2]],
  ])("with %s holds only its capacity, and break unsubscribes", async (overflow, kept) => {
    const bus = new EventTarget();
    let dropped = 0;
    const events = iterate(bus, "n", { capacity: 3, overflow, onDrop: () => dropped++ });
    flood(bus, 100_000);
    const heard = [];
    for await (const event of events) if (heard.push(event.data) === 3) break;
    expect([heard, dropped, bus.listenerCount()]).toEqual([kept, 99_997, 0]);
  });

  test.each([
    ["throw", 3],
    ["wait", 3 + MAX_WAITING_EVENTS],
  ])("with %s stops listening at its bound, gives what it held, then fails", async (overflow, held) => {
    const bus = new EventTarget();
    const events = iterate(bus, "n", { capacity: 3, overflow });
    flood(bus, 100_000);
    expect(bus.listenerCount()).toBe(0);
    let count = 0;
    const read = async () => {
      for await (const event of events) if (event.data === count) count++;
    };
    expect([await codeOf(read), count]).toEqual(["buffer_full", held]);
  });

  test("holds back a sender that awaits, and break releases it", async () => {
    const bus = new EventTarget();
    const events = iterate(bus, "n", { capacity: 3 });
    let sent = 0;
    let lead = 0;
    const sender = (async () => {
      for (; sent < 100; sent++) await emitAsync(bus, "n", sent);
    })();
    (async () => {
      for await (const { data } of events) {
        await after(10);
        lead = Math.max(lead, sent - data);
        if (data === 20) break;
      }
    })();
    await advance(300);
    await sender;
    expect([lead, bus.listenerCount()]).toEqual([4, 0]);
  });
});

test("a signal ends an iterator after the events it holds", async () => {
  const bus = new EventTarget();
  const controller = new AbortController();
  const events = iterate(bus, "n", { signal: controller.signal, filter: (e) => e.data % 2 });
  flood(bus, 4);
  controller.abort();
  flood(bus, 4);
  expect(payloads(await Array.fromAsync(events))).toEqual([1, 3]);
  expect(await Array.fromAsync(iterate(bus, "n", { signal: controller.signal }))).toEqual([]);
  expect([bus.listenerCount(), getEventListeners(controller.signal, "abort")]).toEqual([0, []]);
});

test("reads made ahead are answered in order, and disposal ends the rest", async () => {
  const bus = new EventTarget();
  const events = iterate(bus, "n");
  const reads = Promise.all([events.next(), events.next(), events.next()]);
  flood(bus, 2);
  events[Symbol.dispose]();
  expect((await reads).map(({ value, done }) => done || value.data)).toEqual([0, 1, true]);
});

test("a ReadableStream gives events, fails on overflow, and unsubscribes when cancelled", async () => {
  const bus = new EventTarget();
  const reader = toReadableStream(bus, "n").getReader();
  const small = toReadableStream(bus, "n", { capacity: 1, overflow: "throw" });
  flood(bus, 2);
  expect(payloads([(await reader.read()).value, (await reader.read()).value])).toEqual([0, 1]);
  expect(await codeOf(Array.fromAsync(small))).toBe("buffer_full");
  const pending = reader.read();
  await advance();
  await reader.cancel();
  expect([(await pending).done, bus.listenerCount()]).toEqual([true, 0]);
});

test("a batch closes by count, by time or at the end, and an idle one runs no timer", async () => {
  const bus = new EventTarget();
  const controller = new AbortController();
  const heard = [];
  const reading = (async () => {
    const options = { maxCount: 3, maxWait: 100, signal: controller.signal };
    for await (const batch of batches(bus, "n", options)) heard.push(payloads(batch));
  })();
  flood(bus, 7);
  await advance(99);
  expect(heard.join(" ")).toBe("0,1,2 3,4,5");
  await advance(1);
  expect([heard[2], vi.getTimerCount()]).toEqual([[6], 0]);
  flood(bus, 2);
  controller.abort();
  await reading;
  expect([heard.slice(3), vi.getTimerCount()]).toEqual([[[0, 1]], 0]);
});

test.each([{}, { maxCount: 0 }, { maxWait: "soon" }, { maxCount: 5, capacity: 2 }])(
  "batches refuses %o",
  async (options) => {
    const bus = new EventTarget();
    expect([await codeOf(() => batches(bus, "n", options)), bus.listenerCount()]).toEqual(["invalid_argument", 0]);
  },
);

test("the next event resolves, times out or aborts, and leaves nothing behind", async () => {
  const bus = new EventTarget();
  const controller = new AbortController();
  const second = nextEvent(bus, "*", { filter: (e) => e.data === 1, timeout: "1h" });
  const late = codeOf(nextEvent(bus, "other", { timeout: 10 }));
  const aborted = codeOf(nextEvent(bus, "other", { signal: controller.signal }));
  flood(bus, 3);
  controller.abort();
  await advance(10);
  expect([(await second).data, await late, await aborted]).toEqual([1, "timeout", "aborted"]);
  expect([bus.listenerCount(), vi.getTimerCount()]).toEqual([0, 0]);
});
