import { isThenable } from "../events/propagation.ts";
import { type Duration, milliseconds } from "../protocol/duration.ts";
import { within } from "./deadline.ts";
import type { Middleware } from "./middleware.ts";

/** Fails with `timeout` if the rest has not settled in time. The handler is not interrupted; its result is ignored. */
export function timeout(duration: Duration): Middleware {
  const deadline = { timeout: milliseconds(duration, "timeout") };
  return (_event, next) => {
    const result = next();
    return isThenable(result) ? within(deadline, "The handler", () => result) : result;
  };
}
