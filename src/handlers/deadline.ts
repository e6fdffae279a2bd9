import { type Duration, milliseconds } from "../protocol/duration.ts";
import { TidelogError } from "../protocol/errors.ts";

/** When to stop waiting. */
export interface Deadline {
  /** Rejects with `timeout` after this long. `Infinity` waits for ever. */
  timeout?: Duration;
  /** Rejects with `aborted`, whose cause is the signal's reason. */
  signal?: AbortSignal;
}

/** Calls `fire` after `ms`, however long that is. Returns what cancels it. */
export function startTimer(ms: number, fire: () => void): () => void {
  // `setTimeout` fires at once if given more than 2^31 - 1.
  const step = Math.min(ms, 2 ** 31 - 1);
  let cancelRest: (() => void) | undefined;
  const timer = setTimeout(() => {
    if (ms > step) cancelRest = startTimer(ms - step, fire);
    else fire();
  }, step);
  return () => (cancelRest ? cancelRest() : clearTimeout(timer));
}

/**
 * Settles as `task` does, unless the deadline comes first; then `giveUp` hears the error before the caller does.
 * `what` is the subject of the message. No timer or listener is left behind.
 */
export function within<Result>(
  { timeout, signal }: Deadline,
  what: string,
  task: () => Result | PromiseLike<Result>,
  giveUp?: (error: TidelogError) => void,
): Promise<Result> {
  return new Promise((resolve, reject) => {
    const ms = milliseconds(timeout ?? Infinity, "timeout");
    let cancel: (() => void) | undefined;
    const release = (): void => {
      cancel?.();
      signal?.removeEventListener("abort", abort);
    };
    const fail = (error: TidelogError): void => {
      release();
      giveUp?.(error);
      reject(error);
    };
    const abort = (): void => fail(new TidelogError("aborted", `${what} was aborted`, { cause: signal?.reason }));
    if (signal?.aborted) return abort();
    signal?.addEventListener("abort", abort);
    if (ms < Infinity) cancel = startTimer(ms, () => fail(new TidelogError("timeout", `${what} took over ${ms} ms`)));
    new Promise<Result>((done) => done(task())).finally(release).then(resolve, reject);
  });
}
