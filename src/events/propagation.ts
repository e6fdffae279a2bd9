import type { AnyTarget, Event } from "./event.ts";
import { AT_TARGET, BUBBLES, BUBBLING, CAPTURING, LASTING, PHASE, STOPPED, STOPPED_NOW } from "./flags.ts";
import type { Entry, Registry, Route } from "./registry.ts";
import type { EventTargetOptions } from "./types.ts";

/** A target as a dispatch sees it. Every `AnyTarget` is one. */
export interface Host extends AnyTarget {
  readonly parent: Host | undefined;
  readonly registry: Registry;
  readonly onError: EventTargetOptions["onError"];
  /** Middleware around each dispatch on this target. */
  around: ((event: Event, next: () => unknown) => unknown) | undefined;
  /** Made by the first `reply`. */
  repliers?: Registry;
}

/** The members of an event that only a dispatch may write. */
export type Moving = { target: AnyTarget | null; currentTarget: AnyTarget | null };

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

/** Hands an error to the target's `onError`, or to the platform if there is none or it throws too. */
export function report(host: Host, error: unknown, event: Event): void {
  try {
    if (!host.onError) throw error;
    host.onError(error, event);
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
  if (event.flags & PHASE) throw new DOMException("The event is already being dispatched", "InvalidStateError");
  (event as Moving).target = host;
  event.flags |= AT_TARGET;
}

/** Moves the event to one target and phase, and gives the listeners there as they are now. */
export function arrive(host: Host, event: Event, capture: boolean): Entry[] {
  const phase = host === event.target ? AT_TARGET : capture ? CAPTURING : BUBBLING;
  if (event.flags & STOPPED || (phase === BUBBLING && !(event.flags & BUBBLES))) return [];
  (event as Moving).currentTarget = host;
  event.flags = (event.flags & ~PHASE) | phase;
  const route = host.registry.route(event.type);
  return capture ? route.capture : route.bubble;
}

export function finish(event: Event): void {
  (event as Moving).currentTarget = null;
  event.flags &= LASTING;
}

/** `calls` is a quicker way to the same functions, for as long as no listener is removed. */
export function callEach(host: Host, event: Event, entries: Entry[], calls?: Route["calls"]): void {
  const { registry } = host;
  const { removals } = registry;
  // Comparisons with `undefined` and a hoisted length measure about a tenth faster here than the shorter forms.
  for (let i = 0, count = entries.length; i < count && !(event.flags & STOPPED_NOW); i++) {
    try {
      const call = calls !== undefined && registry.removals === removals ? calls[i] : (entries[i] as Entry).call;
      const result = call === undefined ? undefined : Reflect.apply(call, host, [event]);
      if (result !== undefined) watch(host, result, event);
    } catch (error) {
      report(host, error, event);
    }
  }
}

/** The DOM's dispatch: down from the root, then up again. */
export function propagate(host: Host, event: Event): void {
  begin(host, event);
  const path = event.composedPath() as Host[];
  for (let i = path.length; i--; ) callEach(path[i] as Host, event, arrive(path[i] as Host, event, true));
  for (const at of path) callEach(at, event, arrive(at, event, false));
  finish(event);
}
