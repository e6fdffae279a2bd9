import type { Event } from "../events/event.ts";
import { STOPPED_NOW } from "../events/flags.ts";
import { FLAGS } from "../events/keys.ts";
import { isThenable } from "../events/propagation.ts";
import { disposable, Registry } from "../events/registry.ts";
import type { EventOf, EventPattern, Listener, Off, OnOptions, Selector } from "../events/types.ts";
import { checkFunction } from "../handlers/options.ts";
import { afterwards } from "../handlers/outcome.ts";
import { listenersFailed } from "./async-dispatch.ts";
import { hostOf, type Target } from "./host.ts";

export interface KeyRouter<E> extends Disposable {
  /** Listens to the events of one key. Keys are compared as text, and are never patterns. */
  on(key: string | number, listener: Listener<E>, options?: Omit<OnOptions<E>, "capture">): Off;
  /** Detaches the router from its target. */
  close(): void;
}

/**
 * Sends each event to the listeners of its key, in one lookup however many keys there are. To the target, a router
 * is one listener: it starts all of a key's listeners, and has finished, or failed, once they all have.
 */
export function routeByKey<T, Extra, const P extends EventPattern<T>>(
  target: Target<T, Extra>,
  types: Selector<T, P>,
  keyOf: (event: EventOf<T, P, Extra>) => string | number | undefined,
): KeyRouter<EventOf<T, P, Extra>> {
  checkFunction(keyOf, "The key");
  const registry = new Registry();
  const route = (event: Event): unknown => {
    const key = keyOf(event as never);
    if (key === undefined) return;
    const errors: unknown[] = [];
    const running: unknown[] = [];
    for (const { call } of registry.route(`${key}`).bubble) {
      if (!call || event[FLAGS] & STOPPED_NOW) continue;
      const result = afterwards(
        () => call(event),
        undefined,
        (error) => errors.push(error),
      );
      if (isThenable(result)) running.push(result);
    }
    const conclude = (): void => {
      if (errors.length) throw errors.length > 1 ? listenersFailed(event, errors) : errors[0];
    };
    return running.length ? Promise.all(running).then(conclude) : conclude();
  };
  const close = hostOf(target).on(types as string, route);
  return disposable<Omit<KeyRouter<EventOf<T, P, Extra>>, keyof Disposable>>(close, {
    on(key, listener, options) {
      checkFunction(listener, "A listener");
      return disposable(
        registry.add(`${key}`, listener as Listener, { ...(options as OnOptions), capture: false }, {}),
      );
    },
    close,
  });
}
