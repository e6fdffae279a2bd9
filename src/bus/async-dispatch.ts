import { adopt, type Event } from "../events/event.ts";
import { CANCELED } from "../events/flags.ts";
import type { Host } from "../events/host.ts";
import { FLAGS } from "../events/keys.ts";
import { isThenable, report } from "../events/propagation.ts";
import type { Dispatchable, EventType } from "../events/types.ts";
import { type Deadline, within } from "../handlers/deadline.ts";
import { checkChoice } from "../handlers/options.ts";
import { afterwards } from "../handlers/outcome.ts";
import { messageOf, quote, TidelogError } from "../protocol/errors.ts";
import { hostOf, type Target } from "./host.ts";
import { emitted } from "./message.ts";
import { abandon, surround, walk } from "./walk.ts";

export interface AsyncDispatchOptions extends Deadline {
  /** Start every listener without waiting for the one before. They can stop propagation only before an `await`. */
  parallel?: boolean;
  /**
   * `"first"` (the default) starts no further listener and rejects with the error as it was thrown. `"all"` runs
   * every listener, then rejects with `handler_failed`, whose `details.errors` lists the errors as they happened.
   */
  errors?: "first" | "all";
}

/** One error that carries those of several listeners. */
export function listenersFailed(event: Event, errors: unknown[]): TidelogError {
  const message = `${errors.length} of the listeners for ${quote(event.type)} failed, first with: ${messageOf(errors[0])}`;
  return new TidelogError("handler_failed", message, { cause: errors[0], details: { errors } });
}

/** One pass over the listeners. An error that comes too late for the caller goes to `onError`, so none is lost. */
async function pass(host: Host, event: Event, options: AsyncDispatchOptions, state: { over: boolean }): Promise<void> {
  const errors: unknown[] = [];
  const running: unknown[] = [];
  const collect = options.errors === "all";
  const failed = (error: unknown): void => {
    if (state.over || (errors.length && !collect)) report(host, error, event);
    else {
      errors.push(error);
      if (!collect) throw error;
    }
  };
  try {
    const walking = walk(host.target, event, (_event, next) => {
      if (state.over) return;
      const result = afterwards(next, undefined, failed);
      if (!options.parallel) return result;
      if (isThenable(result)) running.push(result);
    });
    await (walking ?? Promise.all(running));
  } finally {
    if (state.over) for (const error of errors) report(host, error, event);
  }
  if (errors.length) throw listenersFailed(event, errors);
}

/** `dispatchEvent` that awaits the listeners. Resolves to `false` if one prevented the default, even after `await`. */
export async function dispatchAsync<T>(
  target: Target<T>,
  event: NoInfer<Dispatchable<T>>,
  options: AsyncDispatchOptions = {},
): Promise<boolean> {
  const host = hostOf(target);
  const ours = adopt(event as Event);
  checkChoice(options.errors ?? "first", ["first", "all"], "errors");
  const state = { over: false };
  const run = (): unknown => surround(host, ours, () => pass(host, ours, options, state));
  if (options.signal || options.timeout !== undefined) {
    await within(options, `The dispatch of ${quote(ours.type)}`, run, () => {
      state.over = true;
      abandon(ours);
    });
  } else await run();
  return !(ours[FLAGS] & CANCELED);
}

/** `emit` that awaits the listeners. */
export function emitAsync<T, Type extends EventType<T>>(
  target: Target<T>,
  type: Type,
  ...rest: undefined extends T[Type]
    ? [data?: NoInfer<T[Type]>, options?: AsyncDispatchOptions]
    : [data: NoInfer<T[Type]>, options?: AsyncDispatchOptions]
): Promise<boolean>;
export async function emitAsync(
  target: Target<unknown>,
  type: string,
  data?: unknown,
  options?: AsyncDispatchOptions,
): Promise<boolean> {
  return dispatchAsync(target, emitted(type, data) as never, options);
}
