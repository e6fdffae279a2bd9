import type { Event } from "../events/event.ts";
import { IN_PASSIVE, STOPPED_NOW } from "../events/flags.ts";
import { arrive, begin, finish, type Host, isThenable } from "../events/propagation.ts";
import type { Entry } from "../events/registry.ts";
import type { Middleware } from "../handlers/middleware.ts";

/** An event whose walk is waiting for a listener holds the path, which tells that walk from a later one. */
type Waiting = Event & { waitingOn?: Host[] };

/** Ends a walk that is waiting for a listener: no further listener runs, and the event may be dispatched again. */
export function abandon(event: Waiting): void {
  if (!event.waitingOn) return;
  event.waitingOn = undefined;
  finish(event);
}

/** Runs `dispatch` inside the target's middleware. One that is timed out or tried again is abandoned. */
export function surround(host: Host, event: Event, dispatch: () => unknown): unknown {
  const { around } = host;
  if (!around) return dispatch();
  let started = false;
  const next = (): unknown => {
    if (started) abandon(event);
    started ||= !event.eventPhase;
    return dispatch();
  };
  const end = (): unknown => started && abandon(event);
  const result = around(event, next);
  return isThenable(result) ? Promise.resolve(result).finally(end) : result;
}

/**
 * Dispatches along the DOM's path, one listener after another, and waits only for those that return a promise.
 * It returns `undefined` if none did. The first failure ends the dispatch and is thrown or rejected with; it does
 * not go to `onError`. `each` runs around every single listener call, and may retry it or swallow its failure.
 */
export function walk<E extends Event>(host: Host, event: E, each?: Middleware<E>): Promise<void> | undefined {
  begin(host, event);
  return resume(event, each, event.composedPath() as Host[], 0, [], 0);
}

/** Goes on from `entries[index]`, then from `stop`. A path of n targets has 2n stops: down, then up. */
function resume<E extends Event>(
  event: E & Waiting,
  each: Middleware<E> | undefined,
  path: Host[],
  stop: number,
  entries: Entry[],
  index: number,
): Promise<void> | undefined {
  let waiting: Promise<void> | undefined;
  try {
    while (!(event.flags & STOPPED_NOW)) {
      const entry = entries[index++];
      if (!entry) {
        if (stop === 2 * path.length) break;
        const up = stop++ - path.length;
        entries = arrive(path[up < 0 ? -up - 1 : up] as Host, event, up < 0);
        index = 0;
        continue;
      }
      const { call } = entry;
      if (!call) continue;
      const host = event.currentTarget;
      const result = each ? each(event, () => call.call(host, event)) : call.call(host, event);
      if (!isThenable(result)) continue;
      if (entry.passive) event.flags |= IN_PASSIVE;
      event.waitingOn = path;
      waiting = Promise.resolve(result).then(
        () => {
          if (event.waitingOn !== path) return;
          event.waitingOn = undefined;
          event.flags &= ~IN_PASSIVE;
          return resume(event, each, path, stop, entries, index);
        },
        (error) => {
          if (event.waitingOn === path) abandon(event);
          throw error;
        },
      );
      break;
    }
  } finally {
    if (!waiting) finish(event);
  }
  return waiting;
}
