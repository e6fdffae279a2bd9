import { internalsOf } from "../client/internals.ts";
import type { HttpOptions } from "../client/link/http.ts";
import type { Topic } from "../client/topic.ts";
import { scope } from "../client/waiting.ts";
import { backoffDelay } from "../handlers/retry-policy.ts";
import { sleep } from "../handlers/sleep.ts";
import { isRetryable, withRetry } from "../handlers/with-retry.ts";
import type { ErasureStatus, ErasureTarget } from "../protocol/erasure.ts";
import { randomId } from "../protocol/names.ts";
import { ERASE_ATTEMPTS } from "./limits.ts";

export interface EraseOptions {
  /** Names the erasure. A second call with the same id starts nothing, and waits for the first. */
  id?: string;
  /** Called with each answer that says the erasure is still running. */
  onProgress?(status: ErasureStatus): void;
  /** Ends the wait. An erasure that the server has begun goes on. */
  signal?: AbortSignal;
}

/** Takes events from a topic for good, and resolves when the server has no copy of them left. It needs `admin`. */
export async function erase<T extends object>(
  topic: Topic<T>,
  target: ErasureTarget,
  { id = randomId(), onProgress, signal: given }: EraseOptions = {},
): Promise<ErasureStatus> {
  const { session, request } = internalsOf(topic);
  const run = scope(given, session.signal);
  const { signal } = run;
  const ask = (path: string, options?: HttpOptions): Promise<ErasureStatus> =>
    withRetry({ ...session.reconnect, attempts: ERASE_ATTEMPTS, signal, when: isRetryable }, () =>
      request<ErasureStatus>(path, { ...options, signal }),
    );
  try {
    let status = await ask("/erasures", { method: "POST", body: JSON.stringify({ ...target, id }) });
    for (let asked = 1; !status.complete; asked++) {
      onProgress?.(status);
      await sleep(backoffDelay({ delay: 25, maxDelay: "2s", backoff: "exponential" }, asked), signal);
      status = await ask(`/erasures/${encodeURIComponent(id)}`);
    }
    return status;
  } finally {
    run.abort();
  }
}
