import { spawnSync } from "node:child_process";
import { getEventListeners, on, once } from "node:events";
import { firstValueFrom, fromEvent, take, toArray } from "rxjs";
import { describe, expect, test, vi } from "vitest";
import { Event, EventTarget } from "../../src/events/index.ts";
import { MAX_CACHED_TYPES } from "../../src/events/limits.ts";

describe("on", () => {
  test("runs literal and pattern listeners in the order they were added", () => {
    const bus = new EventTarget();
    const heard = [];
    bus.on("a.*", () => heard.push(1));
    bus.addEventListener("a.b", () => heard.push(2));
    bus.emit("a.b");
    bus.on("**", () => heard.push(3));
    bus.on("a.b", () => heard.push(4));
    bus.on("*", () => heard.push("one segment"));
    bus.addEventListener("a.*", () => heard.push("literal"));
    bus.emit("a.b");
    expect(heard).toEqual([1, 2, 1, 2, 3, 4]);
  });

  test("hears an event once however many of its patterns match, and once means once for all of them", () => {
    const bus = new EventTarget();
    const [each, first] = [vi.fn(), vi.fn()];
    bus.on(["a.b", "a.*", "c"], each);
    bus.once(["a.b", "c"], first);
    for (const type of ["a.b", "c", "d"]) bus.emit(type);
    expect(each.mock.calls.map(([e]) => e.type)).toEqual(["a.b", "c"]);
    expect(first).toHaveBeenCalledTimes(1);
  });

  test("an event that fails the filter does not use up once", () => {
    const bus = new EventTarget();
    const heard = [];
    bus.once("n", (e) => heard.push(e.data), { filter: (e) => e.data > 1 });
    for (const n of [1, 2, 3]) bus.emit("n", n);
    expect(heard).toEqual([2]);
  });

  test("each call is its own registration, ended by off, using or a signal", () => {
    const bus = new EventTarget();
    const listener = vi.fn();
    const controller = new AbortController();
    const off = bus.on("x", listener, { signal: controller.signal });
    bus.on("x", listener)[Symbol.dispose]();
    bus.on("*", listener, { signal: controller.signal });
    off();
    off();
    bus.emit("x");
    controller.abort();
    bus.on("x", listener, { signal: controller.signal });
    bus.emit("x");
    expect(listener).toHaveBeenCalledTimes(1);
  });

  test("listeners that share a signal put one listener on it, and are deaf from the moment it aborts", () => {
    const bus = new EventTarget();
    const listener = vi.fn();
    const controller = new AbortController();
    controller.signal.addEventListener("abort", () => bus.emit("x"));
    for (let i = 0; i < 100; i++) bus.on("x", listener, { signal: controller.signal });
    expect(getEventListeners(controller.signal, "abort")).toHaveLength(2);
    controller.abort();
    expect([listener.mock.calls, bus.listenerCount()]).toEqual([[], 0]);
  });

  test.each(["__proto__", "constructor", "toString", "", "0", "é.😀"])("%j is a type like any other", (type) => {
    const bus = new EventTarget();
    const listener = vi.fn();
    expect(bus.emit(type)).toBe(true);
    const off = bus.on(type, listener);
    bus.emit(type);
    bus.emit("other");
    off();
    bus.emit(type);
    expect(listener).toHaveBeenCalledTimes(1);
  });

  test("wrong arguments are a TypeError at the call", () => {
    const bus = new EventTarget();
    expect(() => bus.on("x")).toThrow(TypeError);
    expect(() => bus.on(["x", 1], () => {})).toThrow(TypeError);
    expect(() => bus.addEventListener("x", "nope")).toThrow(TypeError);
    expect(() => bus.dispatchEvent("x")).toThrow(/emit takes a type/);
    expect(() => new EventTarget({ parent: new globalThis.EventTarget() })).toThrow(/parent/);
    expect(bus.listenerCount()).toBe(0);
  });
});

describe("changes during a dispatch", () => {
  test("three listeners that remove themselves each run once", () => {
    const bus = new EventTarget();
    const heard = [];
    for (const name of ["a", "b", "c"]) {
      const off = bus.on("x", () => {
        heard.push(name);
        off();
      });
    }
    bus.emit("x");
    bus.emit("x");
    expect(heard).toEqual(["a", "b", "c"]);
  });

  test("a listener removed by an earlier one does not run, nor does one added", () => {
    const bus = new EventTarget();
    const heard = [];
    bus.once("x", () => {
      off();
      bus.on("x", () => heard.push("added"));
    });
    const off = bus.on("*", () => heard.push("removed"));
    bus.on("x", () => heard.push("kept"));
    bus.emit("x");
    expect(heard).toEqual(["kept"]);
  });

  test("clear stops the listeners that are still to run", () => {
    const bus = new EventTarget();
    const later = vi.fn();
    bus.on("x", () => bus.clear());
    bus.on("x", later);
    bus.emit("x");
    expect(later).not.toHaveBeenCalled();
  });
});

describe("errors", () => {
  test("a throw or a rejection goes to the nearest onError and stops no other listener", async () => {
    const errors = [];
    const parent = new EventTarget({ onError: (error, event) => errors.push([error, event.type]) });
    const child = new EventTarget({ parent });
    const last = vi.fn();
    child.on("x", () => {
      throw "thrown";
    });
    child.on("x", () => Promise.reject("rejected"));
    parent.on("x", last);
    expect(child.emit("x")).toBe(true);
    expect(last).toHaveBeenCalledTimes(1);
    await expect
      .poll(() => errors)
      .toEqual([
        ["thrown", "x"],
        ["rejected", "x"],
      ]);
  });

  test("without onError, Node sees an uncaught exception after the dispatch", () => {
    const program = `import { EventTarget } from "./src/events/index.ts";
      process.on("uncaughtException", (error) => console.log("uncaught", error.message));
      const bus = new EventTarget();
      bus.on("x", () => { throw new Error("boom") });
      console.log(bus.emit("x"));`;
    const { stdout } = spawnSync(process.execPath, ["--input-type=module", "-e", program], { encoding: "utf8" });
    expect(stdout).toBe("true\nuncaught boom\n");
  });
});

test("listenerCount counts who would hear a type, and clear removes what was added under one", () => {
  const bus = new EventTarget();
  bus.on("a.b", () => {});
  bus.addEventListener("a.b", () => {}, true);
  bus.on("a.*", () => {});
  bus.on("c", () => {});
  expect([bus.listenerCount(), bus.listenerCount("a.b"), bus.listenerCount("a.z")]).toEqual([4, 3, 1]);
  bus.clear("a.b");
  expect([bus.listenerCount(), bus.listenerCount("a.b")]).toEqual([2, 1]);
  bus.clear("a.*");
  expect(bus.listenerCount()).toBe(1);
  bus.clear();
  expect(bus.listenerCount()).toBe(0);
});

test("more types than a target remembers are all still delivered", () => {
  const bus = new EventTarget();
  let heard = 0;
  bus.on("id.*", () => heard++);
  for (let i = 0; i < 3 * MAX_CACHED_TYPES; i++) bus.emit(`id.${i}`);
  bus.emit("id.0");
  expect(heard).toBe(3 * MAX_CACHED_TYPES + 1);
});

test("an event has the DOM's defaults, and a time stamp that does not move", () => {
  const before = performance.now();
  const event = new Event("x");
  const after = performance.now();
  expect(event).toMatchObject({
    bubbles: false,
    cancelable: false,
    composed: false,
    eventPhase: Event.NONE,
    target: null,
  });
  expect(event.timeStamp).toBeGreaterThanOrEqual(before);
  expect(event.timeStamp).toBeLessThanOrEqual(after);
});

describe("other libraries", () => {
  test("RxJS fromEvent hears events and unsubscribes", async () => {
    const bus = new EventTarget();
    const two = firstValueFrom(fromEvent(bus, "n").pipe(take(2), toArray()));
    for (const n of [1, 2, 3]) bus.emit("n", n);
    expect((await two).map((e) => e.data)).toEqual([1, 2]);
    expect(bus.listenerCount()).toBe(0);
  });

  test("Node's events.once resolves, aborts, and leaves no listener", async () => {
    const bus = new EventTarget();
    const next = once(bus, "n");
    bus.emit("n", 1);
    expect((await next)[0].data).toBe(1);
    const controller = new AbortController();
    const never = once(bus, "n", { signal: controller.signal });
    controller.abort();
    await expect(never).rejects.toMatchObject({ name: "AbortError" });
    expect(bus.listenerCount()).toBe(0);
  });

  test("Node's events.on iterates, and leaves no listener", async () => {
    const bus = new EventTarget();
    const events = on(bus, "n");
    bus.emit("n", 1);
    expect((await events.next()).value[0].data).toBe(1);
    await events.return();
    expect(bus.listenerCount()).toBe(0);
  });
});
