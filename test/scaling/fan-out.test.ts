import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { formatOffset } from "../../src/protocol/offset.ts";
import { FanOut } from "../../worker/transport/socket/fan-out.ts";
import { range } from "../client/fixture.ts";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const at = (position) => formatOffset("1".repeat(16), position);
const page = (n, text = `${n}`) => ({ pages: [{ after: at(n), next: at(n + 1), text }] });

/** A fan-out to `count` readers, and the frames that the first of them gets. */
function audience(count) {
  const frames = [];
  const peers = range(count).map((index) => {
    const take = (frame) => index === 0 && frames.push({ ...JSON.parse(frame), time: Date.now() });
    return { listening: "pages", offer: take, hint: take };
  });
  return { frames, fanOut: new FanOut(() => peers, { holders: () => new Set(peers) }) };
}

function play(fanOut, news, count, everyMs) {
  const start = Date.now();
  for (const n of range(count)) {
    fanOut.deliver(news(n));
    vi.advanceTimersByTime(everyMs);
  }
  vi.runAllTimers();
  return start;
}

test("with few readers every event goes at once, in a frame of its own", () => {
  const { fanOut, frames } = audience(10);
  const start = play(fanOut, page, 400, 5);
  expect(frames.map(({ events, time }) => [events, time - start])).toEqual(range(400).map((n) => [[n], n * 5]));
});

test.each([
  ["pages", page],
  ["signals", (n) => ({ signals: [`${n}`] })],
])("1,000 readers get 200 %s a second in five frames a second, with a lag that does not grow", (_, news) => {
  const { fanOut, frames } = audience(1000);
  const start = play(fanOut, news, 2000, 5);
  expect(frames.flatMap(({ events }) => events)).toEqual(range(2000));
  expect(frames.length).toBeLessThanOrEqual(52);
  expect(Math.max(...frames.map(({ events, time }) => time - start - events[0] * 5))).toBeLessThanOrEqual(200);
  expect(frames.slice(1).map(({ after }) => after)).toEqual(frames.slice(0, -1).map(({ next }) => next));
});

test("pages that do not follow on stay apart, and a tail does not overtake them", () => {
  const { fanOut, frames } = audience(1000);
  for (const n of [0, 1, 2, 7]) fanOut.deliver(page(n));
  fanOut.deliver({ tail: { tail: at(8) } });
  expect(frames.map(({ events, tail }) => events ?? tail)).toEqual([[0], [1, 2], [7], at(8)]);
});

test("what waits is bounded: pages go early, and signals are dropped", () => {
  const { fanOut, frames } = audience(1000);
  const big = JSON.stringify("x".repeat(100_000));
  for (const n of range(20)) fanOut.deliver({ ...page(n, big), signals: [big] });
  const count = (op) => frames.filter((frame) => frame.op === op).flatMap(({ events }) => events).length;
  expect(count("page")).toBeGreaterThan(14);
  vi.runAllTimers();
  expect([count("page"), count("signals")]).toEqual([20, 6]);
});
