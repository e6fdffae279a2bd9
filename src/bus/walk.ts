import type { AnyTarget, Event } from "../events/event.ts";
import { IN_PASSIVE, PHASE, STOPPED_NOW } from "../events/flags.ts";
import type { Host, Hosted } from "../events/host.ts";
import { FLAGS, HOST } from "../events/keys.ts";
import { arrive, begin, finish, isThenable } from "../events/propagation.ts";
import type { Entry } from "../events/registry.ts";
import type { Middleware } from "../handlers/middleware.ts";

/** An event whose walk is waiting for a listener holds the path, which tells that walk from a later one. */
const WAITING_ON: unique symbol = /* @__PURE__ */ Symbol();
type Waiting = Event & { [WAITING_ON]?: Host[] };

/** Ends a walk that is waiting for a listener: no further listener runs, and the event may be dispatched again. */
export function abandon(event: Waiting): void {
  if (!event[WAITING_ON]) return;
  event[WAITING_ON] = undefined;
  finish(event);
}

/** Runs `dispatch` inside the target's middleware. One that is timed out or tried again is abandoned. */
export function surround(host: Host, event: Event, dispatch: () => unknown): unknown {
  const { around } = host;
  if (!around) return dispatch();
  let started = false;
  const next = (): unknown => {
    if (started) abandon(event);
    started ||= !(event[FLAGS] & PHASE);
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
export function walk<E extends Event>(target: AnyTarget, event: E, each?: Middleware<E>): Promise<void> | undefined {
  const host = (target as Hosted)[HOST];
  begin(host, event);
  // A copy, since a walk is known by its path.
  return resume(event, each, [...host.path], 0, [], 0);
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
    while (!(event[FLAGS] & STOPPED_NOW)) {
      const entry = entries[index++];
      if (!entry) {
        if (stop === 2 * path.length) break;
        const up = stop++ - path.length;
        entries = arrive(path[up < 0 ? ~up : up] as Host, event, up < 0);
        index = 0;
        continue;
      }
      const { call } = entry;
      if (!call) continue;
      const target = event.currentTarget;
      const result = each ? each(event, () => call.call(target, event)) : call.call(target, event);
      if (!isThenable(result)) continue;
      if (entry.passive) event[FLAGS] |= IN_PASSIVE;
      event[WAITING_ON] = path;
      waiting = Promise.resolve(result).then(
        () => {
          if (event[WAITING_ON] !== path) return;
          event[WAITING_ON] = undefined;
          event[FLAGS] &= ~IN_PASSIVE;
          return resume(event, each, path, stop, entries, index);
        },
        (error) => {
          // As `abandon` does, which a page that only subscribes then need not load.
          if (event[WAITING_ON] === path) {
            event[WAITING_ON] = undefined;
            finish(event);
          }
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
