import { isThenable } from "../events/propagation.ts";

/** `then` for a task that may be synchronous: the result is a promise only if the task's was. */
export function afterwards(
  task: () => unknown,
  done: ((value: unknown) => unknown) | undefined,
  failed: (error: unknown) => unknown,
): unknown {
  let result: unknown;
  try {
    result = task();
    // Looking for `then` can throw too, as on a revoked proxy.
    if (isThenable(result)) return Promise.resolve(result).then(done, failed);
  } catch (error) {
    return failed(error);
  }
  return done ? done(result) : result;
}
