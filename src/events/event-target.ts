import { type AnyTarget, adopt, Event } from "./event.ts";
import { AT_TARGET, BUBBLES, CANCELABLE, CANCELED } from "./flags.ts";
import type { Host } from "./host.ts";
import { FLAGS, HOST } from "./keys.ts";
import { callEach, finish, type Moving, propagate, watch } from "./propagation.ts";
import { Registry } from "./registry.ts";
import type {
  AnyEvents,
  Dispatchable,
  EventOf,
  EventPattern,
  EventTargetOptions,
  EventType,
  Listener,
  ListenerOptions,
  ListenerOrObject,
  Off,
  OnOptions,
  Payload,
  Selector,
} from "./types.ts";

function flatten(options: unknown): ListenerOptions {
  return (Object(options) === options ? options : { capture: options }) as ListenerOptions;
}

/**
 * The DOM's `EventTarget`, typed. `T` maps each event type to its payload. `Extra` is for a subclass that
 * dispatches a subclass of `Event`: it lists the further members that listeners see.
 */
export class EventTarget<T extends object = AnyEvents, Extra = unknown> {
  declare readonly parent: AnyTarget | undefined;
  /** @internal */
  declare readonly [HOST]: Host;
  /** Never set. It lets a function that takes a target, or a subclass, infer `T` and `Extra`. */
  declare readonly "~types"?: { events: T; extra: Extra };

  constructor({ parent, onError }: EventTargetOptions = {}) {
    const above = (parent as EventTarget | undefined)?.[HOST];
    if (parent && !above) throw new TypeError("parent takes a Tidelog EventTarget");
    const host = new Registry() as Host;
    this[HOST] = Object.assign(host, {
      target: this as EventTarget,
      path: [host, ...(above?.path ?? [])],
      onError: onError ?? above?.onError,
    });
    // The DOM's targets have no `parent`, so a subclass may have a getter or a method of that name.
    if (!("parent" in (this as object))) this.parent = parent;
  }

  /** Cannot be called. It lets a target go where the platform's type is asked for, and still no typo compiles. */
  addEventListener(this: never, type: string, listener: unknown, options?: unknown): void;
  /** As in the DOM: `type` is taken literally, and the same listener with the same `capture` is added only once. */
  addEventListener<Type extends EventType<T>>(
    type: Type,
    listener: ListenerOrObject<Event<Type, T[Type]> & Extra> | null,
    options?: boolean | ListenerOptions,
  ): void;
  addEventListener(type: string, listener: unknown, options?: unknown): void {
    if (listener != null && Object(listener) !== listener) throw new TypeError("addEventListener takes a listener");
    this[HOST].add(`${type}`, listener as ListenerOrObject | null, flatten(options), listener);
  }

  /** Cannot be called; see `addEventListener`. */
  removeEventListener(this: never, type: string, listener: unknown, options?: unknown): void;
  /** Undoes `addEventListener`. A dispatch under way no longer calls the listener. */
  removeEventListener<Type extends EventType<T>>(
    type: Type,
    listener: ListenerOrObject<Event<Type, T[Type]> & Extra> | null,
    options?: boolean | Pick<ListenerOptions, "capture">,
  ): void;
  removeEventListener(type: string, listener: unknown, options?: unknown): void {
    this[HOST].find(`${type}`, flatten(options).capture, listener)?.remove();
  }

  /** Runs the listeners along the event's path before it returns. `false` if one prevented the default. */
  dispatchEvent(event: Dispatchable<T>): boolean {
    const ours = adopt(event as Event);
    const host = this[HOST];
    watch(host, host.around ? host.around(ours, () => propagate(host, ours)) : propagate(host, ours), ours);
    return !(ours[FLAGS] & CANCELED);
  }

  /** Listens to a type, a pattern, or several of them; an event that matches twice is heard once. */
  on<const P extends EventPattern<T>>(
    types: Selector<T, P>,
    listener: Listener<EventOf<T, P, Extra>>,
    options?: OnOptions<EventOf<T, P, Extra>>,
  ): Off {
    return this[HOST].on(types as string, listener as Listener, options as OnOptions);
  }

  /** `on`, for the first event only. */
  once<const P extends EventPattern<T>>(
    types: Selector<T, P>,
    listener: Listener<EventOf<T, P, Extra>>,
    options?: OnOptions<EventOf<T, P, Extra>>,
  ): Off {
    return this[HOST].on(types as string, listener as Listener, { ...(options as OnOptions), once: true });
  }

  /** Removes a listener however it was added. Node's `events.once` and `events.on` clean up through this. */
  removeListener(type: EventPattern<T>, listener: Listener<never>): void {
    for (const entry of this[HOST].entries(type, true)) if (entry.callback === listener) entry.remove();
  }

  /** Dispatches a new event that bubbles and is cancelable. `false` if a listener prevented the default. */
  emit<Type extends EventType<T>>(type: Type, ...data: Payload<T[Type]>): boolean;
  emit(type: string, data?: unknown): boolean {
    const host = this[HOST];
    const route = host.route(type);
    if (host.path.length > 1 || host.around || route.capture.length) {
      return this.dispatchEvent(new Event(type, undefined, data, BUBBLES | CANCELABLE) as never);
    }
    // With one stop on the path, there is nothing to walk.
    const event = new Event(type, undefined, data, BUBBLES | CANCELABLE | AT_TARGET);
    (event as Moving).currentTarget = (event as Moving).target = this;
    callEach(host, event, route.bubble, route.calls);
    finish(event);
    return !(event[FLAGS] & CANCELED);
  }

  /** How many of this target's listeners would hear `type`, patterns included; without `type`, how many it has. */
  listenerCount(type?: EventType<T>): number {
    return (type === undefined ? this[HOST].entries() : this[HOST].route(type).all).length;
  }

  /** Removes the listeners that were added under exactly this type or pattern; without one, all of them. */
  clear(type?: EventPattern<T>): void {
    for (const entry of this[HOST].entries(type, true)) entry.remove();
  }
}
