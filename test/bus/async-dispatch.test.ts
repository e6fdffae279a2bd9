import { describe, expect, test, vi } from "vitest";
import { dispatchAsync, emitAsync, intercept } from "../../src/bus/index.ts";
import { walk } from "../../src/bus/walk.ts";
import { Event, EventTarget } from "../../src/events/index.ts";
import { rateLimit, retry, timeout } from "../../src/handlers/index.ts";
import { after, codeOf, errorOf, throwing, useFakeClock } from "../handlers/controls.ts";
import { record, watched } from "./watched.ts";

const advance = useFakeClock();
const failAfter = (ms, error) => () => after(ms).then(throwing(error));

describe("one after another", () => {
  test("phases, stopPropagation and preventDefault hold across await", async () => {
    const root = new EventTarget();
    const parent = new EventTarget({ parent: root });
    const child = new EventTarget({ parent });
    const heard = [];
    const slow = (name, target, act) => async (e) => {
      await after(10);
      heard.push([name, e.eventPhase, e.currentTarget === target].join());
      if (act) e[act]();
    };
    root.on("x", slow("root", root));
    parent.on("x", slow("stops", parent, "stopPropagation"));
    parent.on("x", slow("same target", parent));
    child.on("x", slow("child", child, "preventDefault"));
    root.on("x", slow("capture", root), { capture: true });
    const result = emitAsync(child, "x");
    await advance(50);
    expect(await result).toBe(false);
    expect(heard).toEqual(["capture,1,true", "child,2,true", "stops,3,true", "same target,3,true"]);
  });

  test("a passive listener stays passive after await, and the next one is not", async () => {
    const bus = new EventTarget();
    const prevent = (e) => Promise.resolve().then(() => e.preventDefault());
    bus.on("x", prevent, { passive: true });
    expect(await emitAsync(bus, "x")).toBe(true);
    bus.on("x", prevent);
    expect(await emitAsync(bus, "x")).toBe(false);
  });

  test("the first error ends the dispatch, or all are collected", async () => {
    const { bus, errors } = watched();
    bus.on("x", () => Promise.reject("a"));
    bus.on("x", throwing("b"));
    const heard = record(bus);
    const event = new Event("x", { data: 1 });
    expect(await errorOf(dispatchAsync(bus, event))).toBe("a");
    expect(heard).toEqual([]);
    const all = await errorOf(dispatchAsync(bus, event, { errors: "all" }));
    expect(all).toMatchObject({ code: "handler_failed", cause: "a", details: { errors: ["a", "b"] } });
    expect([heard, errors]).toEqual([[1], []]);
  });

  test("a signal rejects at once and starts no further listener; a late error is reported", async () => {
    const { bus, errors } = watched();
    bus.on("x", failAfter(100, "late"));
    const heard = record(bus);
    const controller = new AbortController();
    const failure = errorOf(emitAsync(bus, "x", 1, { signal: controller.signal, errors: "all" }));
    controller.abort("why");
    expect(await failure).toMatchObject({ code: "aborted", cause: "why" });
    expect(await codeOf(emitAsync(bus, "x", 2, { signal: controller.signal }))).toBe("aborted");
    await advance(100);
    expect([heard, errors]).toEqual([[], ["late"]]);
  });

  test("an event cannot be dispatched again while it is awaited", async () => {
    const bus = new EventTarget();
    bus.on("x", () => after(10));
    const heard = record(bus);
    const event = new Event("x", { data: 1 });
    dispatchAsync(bus, event);
    expect((await errorOf(dispatchAsync(bus, event))).name).toBe("InvalidStateError");
    await advance(10);
    expect(heard).toEqual([1]);
  });
});

describe("in parallel", () => {
  test("it takes as long as the slowest listener", async () => {
    const bus = new EventTarget();
    bus.on("x", () => after(60));
    bus.on("x", (e) => after(100).then(() => e.preventDefault()));
    const done = vi.fn();
    emitAsync(bus, "x", 1, { parallel: true }).then(done);
    await advance(99);
    expect(done).not.toHaveBeenCalled();
    await advance(1);
    expect(done).toHaveBeenCalledWith(false);
  });

  test("the first error rejects and later ones are reported, unless all are collected", async () => {
    const { bus, errors } = watched();
    bus.on("x", failAfter(20, "slow"));
    bus.on("x", failAfter(10, "quick"));
    const first = errorOf(emitAsync(bus, "x", 1, { parallel: true }));
    const all = errorOf(emitAsync(bus, "x", 1, { parallel: true, errors: "all" }));
    await advance(20);
    expect([await first, (await all).details.errors, errors]).toEqual(["quick", ["quick", "slow"], ["slow"]]);
  });
});

describe("delivery to a subscription's listeners", () => {
  test("it is synchronous until a listener returns a promise", () => {
    const bus = new EventTarget();
    const heard = record(bus);
    expect(walk(bus, new Event("x", { data: 1 }))).toBeUndefined();
    expect(heard).toEqual([1]);
  });

  test("one listener, even a once listener, is retried without the others", async () => {
    const bus = new EventTarget();
    const before = record(bus);
    const flaky = vi.fn().mockRejectedValueOnce("down");
    bus.once("x", flaky);
    const later = record(bus);
    walk(bus, new Event("x", { data: 1 }), retry({ delay: 10 }));
    expect(later).toEqual([]);
    await advance(10);
    expect([before, flaky.mock.calls.length, later]).toEqual([[1], 2, [1]]);
  });
});

describe("middleware around a dispatch", () => {
  test("it encloses every phase, can veto, and can be removed", () => {
    const parent = new EventTarget();
    const child = new EventTarget({ parent });
    const heard = record(parent);
    const around = (name) => (_event, next) => [heard.push(`${name}<`), next(), heard.push(`>${name}`)];
    const off = intercept(child, around("a"));
    intercept(child, around("b"), (e, next) => (e.data === 2 ? e.preventDefault() : next()));
    expect(child.emit("x", 1)).toBe(true);
    off();
    expect(child.emit("x", 2)).toBe(false);
    expect(heard).toEqual(["a<", "b<", 1, ">b", ">a", "b<", ">b"]);
  });

  test("emit returns first when middleware waits, and a rejection is reported", async () => {
    const { bus, errors } = watched();
    intercept(bus, rateLimit({ limit: 1, per: 10 }), (e, next) => (e.data === 3 ? Promise.reject("no") : next()));
    const heard = record(bus);
    for (const n of [1, 2, 3]) bus.emit("x", n);
    expect(heard).toEqual([1]);
    await advance(20);
    expect([heard, errors]).toEqual([[1, 2], ["no"]]);
  });

  test("a dispatch that timed out goes no further, and can be tried again", async () => {
    const bus = new EventTarget();
    intercept(bus, retry({ attempts: 2, delay: 0 }), timeout(50));
    const waits = [100, 1, 100, 100];
    bus.on("x", () => after(waits.shift()));
    const heard = record(bus);
    const first = emitAsync(bus, "x", 1);
    await advance(200);
    const second = codeOf(emitAsync(bus, "x", 2));
    await advance(300);
    expect([await first, await second, heard]).toEqual([true, "timeout", [1]]);
  });
});
