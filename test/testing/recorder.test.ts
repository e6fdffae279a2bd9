import { expect, test } from "vitest";
import { Event, EventTarget } from "../../src/index.ts";
import { record } from "../../src/testing/index.ts";

test("waitFor finds an event that came before the call, and one that comes after it", async () => {
  const target = new EventTarget();
  const seen = record(target);
  target.emit("order.placed", 1);
  const later = seen.waitFor("order.*", { filter: (event) => event.data === 3 });
  expect((await seen.waitFor("order.placed")).data).toBe(1);
  target.emit("user.left", 3);
  target.emit("order.shipped", 3);
  expect((await later).type).toBe("order.shipped");
  expect(seen.types).toEqual(["order.placed", "user.left", "order.shipped"]);
  expect(seen.of(["user.*", "order.shipped"]).map((event) => event.type)).toEqual(["user.left", "order.shipped"]);
});

test("with a count it gives that many, in order, even across a clear", async () => {
  const target = new EventTarget();
  const seen = record(target);
  target.emit("n", 0);
  const three = seen.waitFor("n", { count: 3 });
  target.emit("n", 1);
  seen.clear();
  for (const n of [2, 3]) target.emit("n", n);
  expect((await three).map((event) => event.data)).toEqual([0, 1, 2]);
  expect(seen.events.map((event) => event.data)).toEqual([2, 3]);
});

test("it hears events of children that are stopped or do not bubble", () => {
  const parent = new EventTarget();
  const child = new EventTarget({ parent });
  child.on("stopped", (event) => event.stopImmediatePropagation());
  const seen = record(parent);
  child.emit("stopped");
  child.dispatchEvent(new Event("quiet"));
  expect(seen.types).toEqual(["stopped", "quiet"]);
});

test("a timeout says what was wanted and what was heard", async () => {
  const target = new EventTarget();
  const seen = record(target, { timeout: 5 });
  for (const type of ["a", "b", "b"]) target.emit(type);
  await expect(seen.waitFor("a", { count: 2 })).rejects.toMatchObject({
    code: "timeout",
    message: 'waitFor took over 5 ms: wanted 2 of "a", found 1. Recorded: 1 of "a", 2 of "b"',
  });
});

test("a wait ends when the recorder is closed or full, its signal aborts or its filter throws", async () => {
  const target = new EventTarget();
  const [closed, full, open] = [record(target), record(target, { limit: 1 }), record(target)];
  const controller = new AbortController();
  const waits = Promise.allSettled([
    closed.waitFor("never"),
    full.waitFor("never"),
    open.waitFor("never", { signal: controller.signal }),
    open.waitFor("a", { filter: () => JSON.parse("{") }),
  ]);
  closed.close();
  controller.abort();
  for (const type of ["a", "b"]) target.emit(type);
  const reasons = (await waits).map(({ reason }) => reason.code ?? reason.name);
  expect(reasons).toEqual(["closed", "buffer_full", "aborted", "SyntaxError"]);
  expect((await full.waitFor("a")).type).toBe("a");
  open[Symbol.dispose]();
  expect(target.listenerCount()).toBe(0);
});
