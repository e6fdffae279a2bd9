import { describe, expect, test, vi } from "vitest";
import { circuitBreaker, deduplicate, rateLimit, timeout, withMiddleware } from "../../src/handlers/index.ts";
import { MAX_WAITING_EVENTS } from "../../src/handlers/limits.ts";
import { TokenBucket } from "../../src/handlers/token-bucket.ts";
import { after, codeOf, errorOf, never, throwing, useFakeClock } from "./controls.ts";

const advance = useFakeClock();

test("the first middleware is outermost, and the result comes back through each", () => {
  const wrap = (name) => (_event, next) => `${name}(${next()})`;
  expect(withMiddleware([wrap("a"), wrap("b")], (event) => event)("x")).toBe("a(b(x))");
});

test.each([
  () => withMiddleware([undefined], () => {}),
  () => withMiddleware([], "handler"),
  () => timeout("soon"),
  () => circuitBreaker({ failures: 0 }),
  () => rateLimit({ limit: 0, per: "1s" }),
  () => rateLimit({ limit: 1, per: 0 }),
  () => rateLimit({ limit: 1, per: "1s", overflow: "later" }),
  () => deduplicate({ capacity: -1 }),
  () => deduplicate()({ type: "has no id" }, () => {}),
])("wrong input is refused: %s", async (call) => {
  expect(await codeOf(call)).toBe("invalid_argument");
});

test("a timeout longer than setTimeout can take fires on time", async () => {
  const failed = vi.fn();
  timeout("30d")("event", never).catch(failed);
  await advance(30 * 864e5 - 1);
  expect(failed).not.toHaveBeenCalled();
  await advance(1);
  expect(failed.mock.calls[0][0].code).toBe("timeout");
});

describe("a circuit breaker", () => {
  const fail = (breaker) => errorOf(() => breaker("event", throwing("down")));

  test("opens on failures in a row, lets one trial through, and closes if it succeeds", async () => {
    const changes = [];
    const breaker = circuitBreaker({ failures: 2, coolDown: "1s", onChange: (state) => changes.push(state) });
    await fail(breaker);
    breaker("event", () => {});
    await fail(breaker);
    expect(breaker.state).toBe("closed");
    await fail(breaker);
    await advance(400);
    expect(await fail(breaker)).toMatchObject({ code: "circuit_open", details: { retryAfter: 600 } });
    await advance(600);
    expect(breaker.state).toBe("half-open");
    expect(await fail(breaker)).toBe("down");
    await advance(1000);
    const trial = breaker("event", () => after(10, "up"));
    expect((await fail(breaker)).code).toBe("circuit_open");
    await advance(10);
    expect(await trial).toBe("up");
    expect(changes).toEqual(["open", "half-open", "open", "half-open", "closed"]);
  });

  test("is not moved by a slow call from before it opened, nor held by a trial that hangs", async () => {
    const breaker = circuitBreaker({ failures: 1, coolDown: 100 });
    errorOf(breaker("event", () => after(150).then(throwing("late"))));
    await fail(breaker);
    await advance(100);
    breaker("event", never);
    await advance(50);
    expect(breaker.state).toBe("half-open");
    await advance(50);
    expect(breaker("event", () => "up")).toBe("up");
    expect(breaker.state).toBe("closed");
  });

  test("counts only the errors it is told to", async () => {
    const breaker = circuitBreaker({ failures: 1, when: (error) => error !== "down" });
    expect([await fail(breaker), await fail(breaker)]).toEqual(["down", "down"]);
  });
});

describe("a rate limit", () => {
  test("lets a burst through, then spaces the rest in order", async () => {
    const start = Date.now();
    const heard = [];
    const handler = withMiddleware([rateLimit({ limit: 2, per: 100 })], (n) =>
      heard.push(`${n}@${Date.now() - start}`),
    );
    for (const n of [1, 2, 3, 4, 5]) handler(n);
    await advance(200);
    expect(heard).toEqual(["1@0", "2@0", "3@50", "4@100", "5@150"]);
  });

  test("waits its full time, though that is longer than setTimeout can take", async () => {
    const heard = [];
    const handler = withMiddleware([rateLimit({ limit: 1, per: "30d" })], (n) => heard.push(n));
    for (const n of [1, 2]) handler(n);
    await advance(29 * 864e5);
    expect(heard).toEqual([1]);
    await advance(2 * 864e5);
    expect(heard).toEqual([1, 2]);
  });

  test("keeps the order when a timer is late", async () => {
    const heard = [];
    const handler = withMiddleware([rateLimit({ limit: 1, per: 100 })], (n) => heard.push(n));
    handler(1);
    handler(2);
    vi.spyOn(performance, "now").mockReturnValueOnce(performance.now() + 60_000);
    handler(3);
    await advance(100);
    expect(heard).toEqual([1, 2, 3]);
  });

  test("can skip or throw instead, and throws when too many wait", async () => {
    const limited = (overflow) => withMiddleware([rateLimit({ limit: 1, per: 100, overflow })], () => "ran");
    const [skips, throws, waits] = ["drop-newest", "throw", "wait"].map(limited);
    expect([skips(), skips(), throws()]).toEqual(["ran", undefined, "ran"]);
    expect(await errorOf(throws)).toMatchObject({ code: "rate_limited", details: { retryAfter: 100 } });
    for (let i = 0; i <= MAX_WAITING_EVENTS; i++) waits();
    expect(await codeOf(waits)).toBe("rate_limited");
  });

  test("its bucket fills no further than a burst, carries a debt, and ignores a clock that goes back", () => {
    const bucket = new TokenBucket({ limit: 10, per: "1s" });
    expect([bucket.available(60_000), bucket.wait(60_000, 25)]).toEqual([10, 0]);
    bucket.take(60_000, 25);
    expect([bucket.available(60_000), bucket.wait(60_000), bucket.wait(0)]).toEqual([0, 1600, 1600]);
  });
});

describe("deduplication", () => {
  test("skips an id until its window ends or newer ids push it out", async () => {
    const heard = [];
    const handler = withMiddleware([deduplicate({ window: 100, capacity: 2 })], (e) => heard.push(e.id));
    for (const id of ["a", "a", "__proto__", "a", "c", "a", "c"]) handler({ id });
    await advance(100);
    handler({ id: "c" });
    expect(heard).toEqual(["a", "__proto__", "c", "a", "c"]);
  });

  test("a duplicate shares the outcome of one still running, and a failure is not remembered", async () => {
    const inner = vi.fn().mockRejectedValueOnce("down").mockResolvedValue("done");
    const handler = withMiddleware([deduplicate({ id: (e) => e })], inner);
    expect(await Promise.all([errorOf(handler("a")), errorOf(handler("a"))])).toEqual(["down", "down"]);
    expect([await handler("a"), await handler("a")]).toEqual(["done", undefined]);
    expect([await handler(undefined), await handler(undefined)]).toEqual(["done", "done"]);
  });
});
