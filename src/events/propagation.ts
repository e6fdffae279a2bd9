import type { AnyTarget, Event } from "./event.ts";
import { AT_TARGET, BUBBLES, BUBBLING, CAPTURING, LASTING, PHASE, STOPPED, STOPPED_NOW } from "./flags.ts";
import type { Host } from "./host.ts";
import { FLAGS } from "./keys.ts";
import type { Entry, Route } from "./registry.ts";

/** The members of an event that only a dispatch may write. */
export type Moving = { target: AnyTarget | null; currentTarget: AnyTarget | null };

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

/** Hands an error to the target's `onError`, or to the platform if there is none or it throws too. */
export function report(host: Host, error: unknown, event: Event): void {
  try {
    if (!host.onError) throw error;
    host.onError.call(host.target, error, event);
  } catch (unhandled) {
    if (typeof reportError === "function") reportError(unhandled);
    else {
      queueMicrotask(() => {
        throw unhandled;
      });
    }
  }
}

/** Reports the rejection of a result that nobody awaits. */
export function watch(host: Host, result: unknown, event: Event): void {
  if (isThenable(result)) result.then(undefined, (error) => report(host, error, event));
}

export function begin(host: Host, event: Event): void {
  if (event[FLAGS] & PHASE) throw new DOMException("The event is being dispatched", "InvalidStateError");
  (event as Moving).target = host.target;
  event[FLAGS] |= AT_TARGET;
}

/** Moves the event to one target and phase, and gives the listeners there as they are now. */
export function arrive(host: Host, event: Event, capture: boolean): Entry[] {
  const phase = host.target === event.target ? AT_TARGET : capture ? CAPTURING : BUBBLING;
  if (event[FLAGS] & STOPPED || (phase === BUBBLING && !(event[FLAGS] & BUBBLES))) return [];
  (event as Moving).currentTarget = host.target;
  event[FLAGS] = (event[FLAGS] & ~PHASE) | phase;
  const route = host.route(event.type);
  return capture ? route.capture : route.bubble;
}

export function finish(event: Event): void {
  (event as Moving).currentTarget = null;
  event[FLAGS] &= LASTING;
}

/** `calls` is a quicker way to the same functions, for as long as no listener is removed. */
export function callEach(host: Host, event: Event, entries: Entry[], calls?: Route["calls"]): void {
  const removals = host.removals;
  // Comparisons with `undefined` and a hoisted length measure about a tenth faster here than the shorter forms.
  for (let i = 0, count = entries.length; i < count && !(event[FLAGS] & STOPPED_NOW); i++) {
    try {
      const call = calls !== undefined && host.removals === removals ? calls[i] : (entries[i] as Entry).call;
      const result = call === undefined ? undefined : Reflect.apply(call, host.target, [event]);
      if (result !== undefined) watch(host, result, event);
    } catch (error) {
      report(host, error, event);
    }
  }
}

/** The DOM's dispatch: down from the root, then up again. */
export function propagate(host: Host, event: Event): void {
  begin(host, event);
  // The negative steps are those of the way down.
  for (let i = -host.path.length; i < host.path.length; i++) {
    const at = host.path[i < 0 ? ~i : i] as Host;
    callEach(at, event, arrive(at, event, i < 0));
  }
  finish(event);
}
