import { type AnyTarget, adopt, Event } from "./event.ts";
import { AT_TARGET, BUBBLES, CANCELABLE, CANCELED } from "./flags.ts";
import { callEach, finish, type Host, type Moving, propagate, watch } from "./propagation.ts";
import { disposable, Registry } from "./registry.ts";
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
  return typeof options === "object" && options ? options : { capture: !!options };
}

/**
 * The DOM's `EventTarget`, typed. `T` maps each event type to its payload. `Extra` is for a subclass that
 * dispatches a subclass of `Event`: it lists the further members that listeners see.
 */
export class EventTarget<T extends object = AnyEvents, Extra = unknown> {
  readonly parent: AnyTarget | undefined;
  /** @internal */
  readonly registry: Registry = new Registry();
  /** @internal */
  readonly onError: Host["onError"];
  /** @internal */
  around: Host["around"];
  /** Never set. It lets a function that takes a target, or a subclass, infer `T` and `Extra`. */
  declare readonly "~types"?: { events: T; extra: Extra };

  constructor({ parent, onError }: EventTargetOptions = {}) {
    if (parent && !(parent as Host).registry) throw new TypeError("parent must be a Tidelog EventTarget");
    this.parent = parent;
    this.onError = onError ?? (parent as Host | undefined)?.onError;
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
    if (listener == null) return;
    if (Object(listener) !== listener) throw new TypeError("A listener must be a function or have handleEvent");
    this.registry.add(`${type}`, listener as ListenerOrObject, flatten(options), listener);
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
    this.registry.find(`${type}`, flatten(options).capture, listener)?.remove();
  }

  /** Runs the listeners along the event's path before it returns. `false` if one prevented the default. */
  dispatchEvent(event: Dispatchable<T>): boolean {
    const ours = adopt(event as Event);
    const host = this as AnyTarget as Host;
    if (!this.around) propagate(host, ours);
    else {
      const result = this.around(ours, () => propagate(host, ours));
      watch(host, result, ours);
    }
    return !(ours.flags & CANCELED);
  }

  /** Listens to a type, a pattern, or several of them; an event that matches twice is heard once. */
  on<const P extends EventPattern<T>>(
    types: Selector<T, P>,
    listener: Listener<EventOf<T, P, Extra>>,
    options?: OnOptions<EventOf<T, P, Extra>>,
  ): Off {
    const list = [types].flat() as string[];
    if (typeof listener !== "function" || list.some((type) => typeof type !== "string")) {
      throw new TypeError("on takes a type or a list of types, and a function");
    }
    const literal = typeof types === "string" && !/[*{]/.test(types);
    return disposable(
      this.registry.add(literal ? types : list, listener as Listener, (options ?? {}) as OnOptions, {}),
    );
  }

  /** `on`, for the first event only. */
  once<const P extends EventPattern<T>>(
    types: Selector<T, P>,
    listener: Listener<EventOf<T, P, Extra>>,
    options?: OnOptions<EventOf<T, P, Extra>>,
  ): Off {
    return this.on<P>(types, listener, { ...options, once: true });
  }

  /** Removes a listener however it was added. Node's `events.once` and `events.on` clean up through this. */
  removeListener(type: EventPattern<T>, listener: Listener<never>): void {
    for (const entry of this.registry.entries(type)) if (entry.callback === listener) entry.remove();
  }

  /** Dispatches a new event that bubbles and is cancelable. `false` if a listener prevented the default. */
  emit<Type extends EventType<T>>(type: Type, ...data: Payload<T[Type]>): boolean;
  emit(type: string, data?: unknown): boolean {
    const route = this.registry.route(type);
    // Made after the lookup, so that the compiler can fold the writes below into its construction.
    const event = new Event(type, undefined, data, BUBBLES | CANCELABLE);
    if (this.parent !== undefined || this.around !== undefined || route.capture.length !== 0)
      return this.dispatchEvent(event as never);
    // With one stop on the path, there is nothing to walk.
    (event as Moving).target = (event as Moving).currentTarget = this;
    event.flags |= AT_TARGET;
    callEach(this as AnyTarget as Host, event, route.bubble, route.calls);
    finish(event);
    return !(event.flags & CANCELED);
  }

  /** How many of this target's listeners would hear `type`, patterns included; without `type`, how many it has. */
  listenerCount(type?: EventType<T>): number {
    if (type === undefined) return this.registry.entries().length;
    const { capture, bubble } = this.registry.route(type);
    return capture.length + bubble.length;
  }

  /** Removes the listeners that were added under exactly this type or pattern; without one, all of them. */
  clear(type?: EventPattern<T>): void {
    for (const entry of this.registry.entries(type)) entry.remove();
  }
}
