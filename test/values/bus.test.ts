import { describe, expect, test } from "vitest";
import { createQueue, emitAsync, gather, iterate, relay, reply, routeByKey, unitOfWork } from "../../src/bus/index.ts";
import { EventTarget } from "../../src/events/index.ts";
import { circuitBreaker, deduplicate, rateLimit, retry, timeout, withMiddleware } from "../../src/handlers/index.ts";
import { throwing } from "../handlers/controls.ts";
import { AWKWARD_NAMES, AWKWARD_VALUES } from "../support/awkward-values.ts";

describe.each(AWKWARD_NAMES)("when a user's code throws %s", (name) => {
  const value = AWKWARD_VALUES[name]();
  const fail = throwing(value);
  const failLater = async () => fail();
  // Such a value can be neither printed nor given as a promise's result.
  const isIt = (error) => error === value;
  const rejectsWithIt = (promise) => promise.then(() => "resolved", isIt);
  function watchedTarget() {
    const reported = [];
    return { reported, target: new EventTarget({ onError: (error) => reported.push(isIt(error)) }) };
  }

  test("onError gets it, and the other listeners run", async () => {
    const { target, reported } = watchedTarget();
    const heard = [];
    for (const listener of [fail, failLater, { handleEvent: fail }]) target.addEventListener("a", listener);
    target.on("a", () => {}, { filter: fail });
    relay(target, new EventTarget(), { map: fail });
    routeByKey(target, "a", () => "key").on("key", fail);
    target.on("a", () => heard.push("last"));
    expect([target.emit("a"), heard]).toEqual([true, ["last"]]);
    await expect.poll(() => reported).toEqual(Array(6).fill(true));
  });

  test("an async dispatch rejects with it, or lists it", async () => {
    const { target } = watchedTarget();
    target.on("a", fail);
    target.on("a", failLater);
    expect(await rejectsWithIt(emitAsync(target, "a"))).toBe(true);
    const { code, details } = await emitAsync(target, "a", 1, { errors: "all" }).catch((error) => error);
    expect([code, details.errors.map(isIt)]).toEqual(["handler_failed", [true, true]]);
  });

  test("a queue counts it and goes on", async () => {
    const { target, reported } = watchedTarget();
    target.on("a", fail);
    const queue = createQueue(target);
    for (const type of "ab") queue.emit(type);
    await queue.close();
    expect([queue.counts, reported]).toMatchObject([{ failed: 1, handled: 1 }, [true]]);
  });

  test("a stream whose onDrop throws it fails with it", async () => {
    const { target } = watchedTarget();
    const events = iterate(target, "a", { capacity: 1, overflow: "drop-newest", onDrop: fail });
    for (const n of [1, 2]) target.emit("a", n);
    expect([(await events.next()).value.data, await rejectsWithIt(events.next())]).toEqual([1, true]);
  });

  test("a request rejects with it, and a unit of work is refused or rolled back", async () => {
    const { target } = watchedTarget();
    reply(target, "ask", fail);
    expect((await gather(target, "ask")).map(({ status, reason }) => [status, isIt(reason)])).toEqual([
      ["rejected", true],
    ]);
    const undone = [];
    const handlers = { a: (_event, work) => work.onRollback((error) => undone.push(isIt(error))), b: fail };
    const work = unitOfWork(target, { handlers, validate: { c: fail } });
    expect([await rejectsWithIt(work.run([{ type: "a" }, { type: "b" }])), undone]).toEqual([true, [true]]);
    expect(await work.run([{ type: "c" }]).catch(({ code }) => code)).toBe("schema_violation");
  });

  test("middleware retries it, counts it and passes it on", async () => {
    let calls = 0;
    const breaker = circuitBreaker({ failures: 3 });
    const middleware = [
      deduplicate({ id: () => 1 }),
      retry({ delay: 0 }),
      breaker,
      rateLimit({ limit: 9, per: 1 }),
      timeout("1m"),
    ];
    const handler = withMiddleware(middleware, () => (++calls % 2 ? fail() : failLater()));
    expect([await rejectsWithIt(handler()), calls, breaker.state]).toEqual([true, 3, "open"]);
  });
});

test("a result that cannot be asked for its then is a failure, which deduplicate does not remember", () => {
  const results = [AWKWARD_VALUES["a revoked proxy"](), "ran"];
  const handler = withMiddleware([deduplicate({ id: () => 1 })], () => results.shift());
  expect(handler).toThrow(TypeError);
  expect(handler()).toBe("ran");
});
