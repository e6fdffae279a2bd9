import { describe, expect, test, vi } from "vitest";
import { retry, timeout, withMiddleware } from "../../src/handlers/index.ts";
import { backoffDelay, checkRetryPolicy } from "../../src/handlers/retry-policy.ts";
import { isRetryable, withRetry } from "../../src/handlers/with-retry.ts";
import { TidelogError } from "../../src/protocol/errors.ts";
import { codeOf, errorOf, never, throwing, useFakeClock } from "./controls.ts";

const advance = useFakeClock();

describe("a retry policy", () => {
  const waits = (policy, random) => [1, 2, 3, 2000].map((attempt) => backoffDelay(policy, attempt, random));

  test("waits the same, or twice as long each time up to the longest", () => {
    expect(waits({ backoff: "fixed", delay: "1s" })).toEqual([1000, 1000, 1000, 1000]);
    expect(waits({ backoff: "exponential" })).toEqual([250, 500, 1000, 30_000]);
    expect(waits({ backoff: "exponential", delay: "1m" })).toEqual([60_000, 60_000, 60_000, 60_000]);
  });

  test("by default waits between half and all of that", () => {
    expect(waits({ delay: 100, maxDelay: 300 }, () => 0)).toEqual([50, 100, 150, 150]);
    expect(waits({ delay: 100, maxDelay: 300 }, () => 1)).toEqual([100, 200, 300, 300]);
  });

  test.each([{ attempts: 0 }, { attempts: 1.5 }, { backoff: "linear" }, { delay: "soon" }, { maxDelay: -1 }])(
    "%o is refused at once",
    async (policy) => {
      expect(await codeOf(() => checkRetryPolicy(policy))).toBe("invalid_argument");
      expect(() => retry(policy)).toThrow(Object.keys(policy)[0]);
    },
  );
});

describe("the retry loop", () => {
  test("tries three times, then throws the last error", async () => {
    const failure = errorOf(withRetry({}, (attempt) => Promise.reject(attempt)));
    await advance(750);
    expect(await failure).toBe(3);
  });

  test("never comes back sooner than the error asks", async () => {
    const busy = new TidelogError("rate_limited", "busy", { details: { retryAfter: 5000 } });
    const task = vi.fn().mockRejectedValueOnce(busy).mockReturnValue("done");
    const result = withRetry({ delay: 1, when: isRetryable }, task);
    await advance(4999);
    expect(task).toHaveBeenCalledTimes(1);
    await advance(1);
    expect(await result).toBe("done");
  });

  test("stops at an error that is not worth it, and when aborted in a wait", async () => {
    const task = vi.fn(throwing(new TidelogError("forbidden", "no")));
    expect(await codeOf(withRetry({ when: isRetryable }, task))).toBe("forbidden");
    const controller = new AbortController();
    const code = codeOf(withRetry({ attempts: Infinity, signal: controller.signal }, task));
    controller.abort();
    expect(await code).toBe("forbidden");
    expect(task).toHaveBeenCalledTimes(2);
    expect(vi.getTimerCount()).toBe(0);
  });
});

describe("retry middleware", () => {
  test("a first success stays synchronous", () => {
    expect(withMiddleware([retry(), timeout(5)], (n) => n + 1)(1)).toBe(2);
  });

  test("the fallback takes the place of the last failure", async () => {
    const handler = vi.fn(throwing("down"));
    const fallback = (event, error) => `${event} ${error}`;
    const result = withMiddleware([retry({ attempts: 4, backoff: "fixed", delay: 10, fallback })], handler)("db");
    await advance(30);
    expect(await result).toBe("db down");
    expect(handler).toHaveBeenCalledTimes(4);
  });

  test("around a timeout, it tries a handler that hung again", async () => {
    const handler = vi.fn().mockImplementationOnce(never).mockResolvedValue("done");
    const result = withMiddleware([retry({ delay: 0 }), timeout("1s")], handler)("event");
    await advance(1010);
    expect(await result).toBe("done");
    expect(vi.getTimerCount()).toBe(0);
  });
});
