import { getEventListeners } from "node:events";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { nextEvent, relay, relayPort } from "../../src/bus/index.ts";
import { MAX_MERGING_KEYS } from "../../src/bus/limits.ts";
import { EventTarget } from "../../src/events/index.ts";
import { throwing, useFakeClock } from "../handlers/controls.ts";
import { record, watched } from "./watched.ts";

const targets = (count) => Array.from({ length: count }, () => new EventTarget());
const text = (event) => `${event.type}:${event.data}`;

describe("between targets", () => {
  const advance = useFakeClock();

  test("it selects, filters and maps until it is ended", () => {
    const [from, to] = targets(2);
    const heard = record(to, "**", text);
    const map = (e) => (e.data === 3 ? undefined : { type: "double", data: e.data * 2 });
    const off = relay(from, to, { types: "n.*", filter: (e) => e.data > 1, map });
    for (const n of [1, 2, 3]) from.emit("n.a", n);
    from.emit("other", 4);
    off();
    from.emit("n.a", 5);
    expect(heard).toEqual(["double:4"]);
  });

  test("both ways, or in a ring, each target hears an event once", () => {
    const [a, b, c, d] = targets(4);
    const heard = [a, b, c, d].map((target) => record(target));
    for (const [from, to] of [
      [a, b],
      [b, c],
      [c, a],
      [c, d],
      [d, c],
    ])
      relay(from, to);
    a.emit("x", 1);
    d.emit("x", 2);
    expect(heard.join(" ")).toBe("1,2 1,2 1,2 1,2");
  });

  test("relays from a target to itself, or to its child, chain and end", () => {
    const { bus, errors } = watched();
    const heard = record(bus, "**", text);
    relay(bus, bus, { types: "a", map: (e) => ({ type: "b", data: e.data }) });
    relay(bus, bus, { types: "b", map: (e) => ({ type: "c", data: e.data }) });
    relay(bus, new EventTarget({ parent: bus }), { types: "c" });
    bus.emit("a", 1);
    expect([heard, errors]).toEqual([["a:1", "b:1", "c:1", "c:1"], []]);
  });

  test("merging sends the latest of each type, by count or after the longest wait from the first", async () => {
    const [from, to] = targets(2);
    const heard = record(to, "**", text);
    relay(from, to, { merge: { maxWait: 100, maxCount: 3 } });
    for (const n of [1, 2, 3, 4]) from.emit("a", n);
    from.emit("b", 1);
    await advance(99);
    from.emit("a", 5);
    expect(heard).toEqual(["a:3"]);
    await advance(1);
    expect(heard).toEqual(["a:3", "a:5", "b:1"]);
  });

  test("too many keys, or the end of the relay, send what is held", () => {
    const [from, to] = targets(2);
    const heard = record(to);
    const controller = new AbortController();
    const combine = (events) => ({ type: "count", data: events.length });
    relay(from, to, { signal: controller.signal, merge: { maxWait: "1h", key: (e) => e.data, combine } });
    from.emit("x", 0);
    for (let key = 0; key <= MAX_MERGING_KEYS; key++) from.emit("x", key);
    expect(heard).toEqual([2]);
    controller.abort();
    expect([heard.length, vi.getTimerCount(), from.listenerCount()]).toEqual([MAX_MERGING_KEYS + 1, 0, 0]);
  });

  test("a combine that throws in a timer is reported", async () => {
    const { bus, errors } = watched();
    relay(bus, new EventTarget(), { merge: { maxWait: 1, combine: throwing("broken") } });
    bus.emit("x");
    await advance(1);
    expect(errors).toEqual(["broken"]);
  });
});

describe("across a port", () => {
  function channel() {
    const { port1, port2 } = new MessageChannel();
    onTestFinished(() => port1.close());
    return [port1, port2];
  }

  /** A port keeps its order, so an echo would arrive before this does. */
  async function roundTrip(from, to) {
    const arrived = nextEvent(to, "marker");
    from.emit("marker");
    await arrived;
  }

  test("a BroadcastChannel reaches every other target once, with no echo", async () => {
    const [a, b, c] = targets(3);
    const heard = [a, b, c].map((target) => record(target, "x"));
    for (const target of [a, b, c]) {
      const port = new BroadcastChannel("relay-test");
      onTestFinished(() => port.close());
      relayPort(target, port);
    }
    a.emit("x", new Map([[1, 2n]]));
    for (const [from, to] of [
      [a, b],
      [b, c],
      [c, a],
      [b, a],
      [c, b],
    ])
      await roundTrip(from, to);
    expect(heard).toEqual(Array(3).fill([new Map([[1, 2n]])]));
  });

  test("what a listener emits in answer does cross, and a ring of ports ends", async () => {
    const [a, b] = targets(2);
    for (const [near, far] of [channel(), channel()]) {
      relayPort(a, near);
      relayPort(b, far);
    }
    b.once("ping", () => b.emit("pong"));
    const heard = record(a, ["ping", "pong"], (e) => e.type);
    a.emit("ping");
    await expect.poll(() => heard).toEqual(["ping", "pong", "pong"]);
    await roundTrip(b, a);
    expect(heard).toHaveLength(3);
  });

  test("bad and foreign messages, and types not asked for, harm nothing", async () => {
    const { bus, errors } = watched();
    const [near, far] = channel();
    const off = relayPort(bus, near, { types: "ok.*" });
    const heard = record(bus, "**", (e) => e.type);
    bus.emit("ok.out", () => "cannot be cloned");
    const valid = { tidelogRelay: 1, type: "ok.in", trail: [] };
    const others = [null, "text", { ...valid, type: 5 }, { ...valid, tidelogRelay: 2 }, { ...valid, type: "admin" }];
    for (const message of [...others, valid]) far.postMessage(message);
    await nextEvent(bus, "ok.in");
    expect(heard).toEqual(["ok.out", "ok.in"]);
    expect(errors.map((error) => error.code)).toEqual(["invalid_event", "invalid_frame", "newer_format"]);
    off();
    expect([bus.listenerCount(), getEventListeners(near, "message")]).toEqual([1, []]);
  });
});
