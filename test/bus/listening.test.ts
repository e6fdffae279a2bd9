import { expect, test, vi } from "vitest";
import * as tidelog from "../../src/bus/index.ts";
import { EventTarget } from "../../src/events/index.ts";
import { codeOf, errorOf, throwing } from "../handlers/controls.ts";
import { record, watched } from "./watched.ts";

const { defaultBus, emitAsync, intercept, listen, onInstance, reply, request, resetDefaultBus, routeByKey, withCopy } =
  tidelog;

test("a set of listeners is added and removed as one", async () => {
  const bus = new EventTarget();
  const heard = [];
  expect(await codeOf(() => listen(bus, { a: () => {}, b: undefined }))).toBe("invalid_argument");
  const off = listen(bus, { "a.b": () => heard.push("exact"), "a.*": () => heard.push("pattern") });
  bus.emit("a.b");
  off();
  expect(heard).toEqual(["exact", "pattern"]);
  expect(bus.listenerCount()).toBe(0);
});

test("a payload is heard by its class and by the classes above it", () => {
  const bus = new EventTarget();
  const heard = [];
  onInstance(bus, Error, (e) => heard.push(`any ${e.data.message}`));
  onInstance(bus, RangeError, (e) => heard.push(`range ${e.data.message}`), { filter: (e) => e.type !== "c" });
  bus.emit("a", new Error("1"));
  bus.emit("b.b", new RangeError("2"));
  bus.emit("c", new RangeError("3"));
  bus.emit("d", null);
  expect(heard).toEqual(["any 1", "any 2", "range 2", "any 3"]);
});

test("a router works out the key once and calls only that key's listeners", () => {
  const bus = new EventTarget();
  const keyOf = vi.fn((e) => e.data);
  const router = routeByKey(bus, "row.*", keyOf);
  const heard = [];
  for (let key = 0; key < 10_000; key++) router.on(key, () => heard.push(key));
  router.on("*", () => heard.push("star"));
  router.on("__proto__", () => heard.push("proto"), { once: true });
  router.on(7, () => heard.push("removed"))();
  for (const key of [7, "__proto__", "__proto__", undefined, "unknown"]) bus.emit("row.changed", key);
  expect(heard).toEqual([7, "proto"]);
  expect(keyOf).toHaveBeenCalledTimes(5);
  router[Symbol.dispose]();
  expect(bus.listenerCount()).toBe(0);
});

test("a router's listeners are awaited, and one that fails stops no other", async () => {
  const bus = new EventTarget();
  const router = routeByKey(bus, "x", () => "key");
  router.on("key", throwing("first"));
  router.on("key", () => Promise.reject("second"));
  expect((await errorOf(emitAsync(bus, "x"))).details.errors).toEqual(["first", "second"]);
});

test("a listener with a copy cannot change the payload for others, but can still cancel", () => {
  const { bus, errors } = watched();
  const change = (e) => {
    e.data.items.push(2);
    e.preventDefault();
  };
  bus.on("x", withCopy(change));
  const heard = record(bus);
  expect(bus.emit("x", { items: [1] })).toBe(false);
  expect([heard, errors]).toEqual([[{ items: [1] }], []]);
});

test("the default bus is made on first use, and a reset empties it for those who hold it", async () => {
  expect(Symbol.for("tidelog.defaultBus") in globalThis).toBe(false);
  const bus = defaultBus();
  const before = record(bus);
  reply(bus, "ask", () => 1);
  intercept(bus, () => {});
  resetDefaultBus();
  const since = record(defaultBus());
  bus.emit("x", 1);
  expect([before, since]).toEqual([[], [1]]);
  expect(await codeOf(request(bus, "ask"))).toBe("no_replier");
});

test("something that is not a target is refused by name", () => {
  expect(() => listen(new globalThis.EventTarget(), {})).toThrow(/Tidelog EventTarget/);
});
