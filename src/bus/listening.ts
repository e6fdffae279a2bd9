import type { Event } from "../events/event.ts";
import { disposable } from "../events/registry.ts";
import type { EventOf, EventPattern, EventType, Listener, Matching, Off, OnOptions } from "../events/types.ts";
import { checkFunction } from "../handlers/options.ts";
import { hostOf, type Target } from "./host.ts";

/** Adds several listeners, each under its type or pattern, and returns what removes them all. All are added or none. */
export function listen<T, Extra, P extends EventPattern<T>>(
  target: Target<T, Extra>,
  listeners: { [Each in P]: [Matching<T, Each>] extends [never] ? never : Listener<EventOf<T, Each, Extra>> },
  options?: OnOptions<NoInfer<EventOf<T, P, Extra>>>,
): Off {
  const host = hostOf(target);
  const entries = Object.entries<Listener>(listeners as never);
  for (const [type, listener] of entries) checkFunction(listener, `The listener for ${type}`);
  const offs = entries.map(([type, listener]) => host.on(type, listener, options as OnOptions));
  return disposable(() => {
    for (const off of offs) off();
  });
}

/** Listens to events of any type whose payload is an instance of `kind`, or of a subclass. */
export function onInstance<T, Extra, Data>(
  target: Target<T, Extra>,
  kind: abstract new (...args: never) => Data,
  listener: Listener<NoInfer<Event<EventType<T>, Data> & Extra>>,
  options?: OnOptions<NoInfer<Event<EventType<T>, Data> & Extra>>,
): Off {
  checkFunction(kind, "The class");
  const further = options?.filter as OnOptions["filter"];
  const filter = (event: Event): unknown => event.data instanceof kind && (!further || further(event));
  return hostOf(target).on("**", listener as Listener, { ...options, filter });
}

/**
 * A listener that gets its own copy of the payload, to change or keep as it likes. The rest of the event is shared,
 * so `preventDefault()` and the like still work. `structuredClone` drops prototypes: pass `copy` to keep a class.
 */
export function withCopy<E extends Event>(
  listener: Listener<E>,
  copy: (data: E["data"]) => E["data"] = (data) => structuredClone(data),
): Listener<E> {
  checkFunction(listener, "A listener");
  return (event) => {
    const data = copy(event.data);
    const get = (shared: E, name: string | symbol): unknown => {
      if (name === "data" || (name === "detail" && Object.is(shared.detail, shared.data))) return data;
      // Getters and methods run on the event itself, because a proxy cannot reach a subclass's private fields.
      const member = Reflect.get(shared, name);
      return typeof member === "function" && name !== "constructor" ? member.bind(shared) : member;
    };
    return listener(new Proxy(event, { get }));
  };
}
