import { type Duration, milliseconds } from "../protocol/duration.ts";
import { TidelogError } from "../protocol/errors.ts";
import { monotonicNow } from "./clock.ts";
import type { Middleware } from "./middleware.ts";
import { checkCount } from "./options.ts";
import { afterwards } from "./outcome.ts";

export type CircuitState = "closed" | "open" | "half-open";

export interface CircuitBreakerOptions {
  /** Failures in a row that open the circuit. The default is 5. */
  failures?: number;
  /** How long it stays open before one trial call. The default is 30 s. */
  coolDown?: Duration;
  /** Whether an error counts as a failure. One that does not is still thrown, and counts as a success. */
  when?: (error: unknown) => boolean;
  /** Hears each change. No timer runs, so `"half-open"` is heard when the trial starts. */
  onChange?: (state: CircuitState) => void;
}

export type CircuitBreaker = Middleware & { readonly state: CircuitState };

/** Stops calling what keeps failing. While open it throws `circuit_open`, with `retryAfter` in its details. */
export function circuitBreaker(options: CircuitBreakerOptions = {}): CircuitBreaker {
  const threshold = checkCount(options.failures ?? 5, "failures");
  const coolDown = milliseconds(options.coolDown ?? "30s", "coolDown");
  // Each change makes a new period, so that a slow call from an earlier one cannot decide this one.
  let period = { state: "closed" as CircuitState, since: 0, failures: 0 };
  const enter = (state: CircuitState): void => {
    const changed = state !== period.state;
    period = { state, since: monotonicNow(), failures: 0 };
    if (changed) options.onChange?.(state);
  };
  const remaining = (): number => Math.ceil(period.since + coolDown - monotonicNow());

  const breaker: Middleware = (_event, next) => {
    if (period.state !== "closed") {
      // A trial that hangs gives way to another after a further cool-down.
      const retryAfter = remaining();
      if (retryAfter > 0) {
        const message = `The handler keeps failing, so the circuit is open: try again in ${retryAfter} ms`;
        throw new TidelogError("circuit_open", message, { details: { retryAfter } });
      }
      enter("half-open");
    }
    const own = period;
    const record = (failed: boolean): void => {
      if (own !== period) return;
      own.failures = failed ? own.failures + 1 : 0;
      if (own.state === "half-open" || own.failures >= threshold) enter(failed ? "open" : "closed");
    };
    return afterwards(
      next,
      (value) => {
        record(false);
        return value;
      },
      (error) => {
        record(options.when?.(error) ?? true);
        throw error;
      },
    );
  };
  const get = (): CircuitState => (period.state === "open" && remaining() <= 0 ? "half-open" : period.state);
  return Object.defineProperty(breaker, "state", { get }) as CircuitBreaker;
}
