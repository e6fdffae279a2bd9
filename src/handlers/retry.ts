import type { Middleware } from "./middleware.ts";
import { checkFunction } from "./options.ts";
import { afterwards } from "./outcome.ts";
import { checkRetryPolicy } from "./retry-policy.ts";
import { type RetryRun, withRetry } from "./with-retry.ts";

export interface RetryOptions<E = unknown> extends RetryRun {
  /** Runs in place of the last failure. Its result, or its error, is the outcome. */
  fallback?: (event: E, error: unknown) => unknown;
}

/** Runs the rest again when it fails: three attempts unless told otherwise. A first success adds no promise. */
export function retry<E = unknown>(options: RetryOptions<E> = {}): Middleware<E> {
  const { fallback } = checkRetryPolicy(options);
  if (fallback !== undefined) checkFunction(fallback, "fallback");
  return (event, next) =>
    afterwards(next, undefined, (first) => {
      const retried = withRetry(options, (attempt) => (attempt === 1 ? Promise.reject(first) : next()));
      return fallback ? retried.catch((error) => fallback(event, error)) : retried;
    });
}
