import { TidelogError } from "../protocol/errors.ts";
import { backoffDelay, type RetryPolicy } from "./retry-policy.ts";
import { sleep } from "./sleep.ts";

export interface RetryRun extends RetryPolicy {
  /** Ends the waiting: the last error is thrown. */
  signal?: AbortSignal;
  /** Whether this failure is worth another try. By default all are. */
  when?: (error: unknown, attempt: number) => boolean;
}

/** Whether an error says that the same call may succeed later. */
export function isRetryable(error: unknown): boolean {
  return error instanceof TidelogError && error.retryable;
}

/** The one retry loop: three attempts unless told otherwise, and never sooner than an error's `retryAfter`. */
export async function withRetry<T>(run: RetryRun, task: (attempt: number) => T | Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await task(attempt);
    } catch (error) {
      if (attempt >= (run.attempts ?? 3) || run.signal?.aborted || run.when?.(error, attempt) === false) throw error;
      const asked = error instanceof TidelogError ? (error.details.retryAfter ?? 0) : 0;
      await sleep(Math.max(backoffDelay(run, attempt), asked), run.signal);
      if (run.signal?.aborted) throw error;
    }
  }
}
