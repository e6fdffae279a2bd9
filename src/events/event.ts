import { BUBBLES, CANCELABLE, CANCELED, COMPOSED, IN_PASSIVE, PHASE, STOPPED, STOPPED_NOW } from "./flags.ts";

/** An `EventTarget` whose event types do not matter here, such as a parent or an event's `target`. */
export interface AnyTarget {
  readonly parent: AnyTarget | undefined;
  listenerCount(): number;
  clear(): void;
}

/** As in the DOM, all three are `false` unless given. */
export interface EventInit {
  bubbles?: boolean;
  cancelable?: boolean;
  composed?: boolean;
}

/** The DOM's `Event`, with a typed payload in `data`. */
export class Event<Type extends string = string, Data = unknown> {
  declare readonly type: Type;
  declare readonly data: Data;
  /** Where the event was dispatched. */
  declare readonly target: AnyTarget | null;
  /** The target whose listeners are running; `null` outside a dispatch. */
  declare readonly currentTarget: AnyTarget | null;
  /** The platform's event that this one stands for, if `dispatchEvent` was given one. */
  declare readonly nativeEvent?: NativeEvent;
  /** @internal */
  declare flags: number;
  /** @internal */
  declare stamp?: number;

  constructor(type: Type, init: EventInit & { data: Data });
  constructor(type: Type, ...init: undefined extends Data ? [init?: EventInit] : [init: never]);
  /** @internal */
  constructor(type: Type, init: undefined, data: Data, flags: number);
  constructor(type: Type, init?: EventInit & { data?: Data }, data = init?.data, flags?: number) {
    this.type = type;
    this.data = data as Data;
    this.target = this.currentTarget = null;
    this.flags =
      flags ?? (init?.bubbles ? BUBBLES : 0) | (init?.cancelable ? CANCELABLE : 0) | (init?.composed ? COMPOSED : 0);
    if (!flags) this.stamp = performance.now();
  }

  static readonly NONE = 0;
  static readonly CAPTURING_PHASE = 1;
  static readonly AT_TARGET = 2;
  static readonly BUBBLING_PHASE = 3;

  /** 1 while capturing, 2 at the target, 3 while bubbling, else 0. */
  get eventPhase(): number {
    return this.flags & PHASE;
  }
  get bubbles(): boolean {
    return !!(this.flags & BUBBLES);
  }
  get cancelable(): boolean {
    return !!(this.flags & CANCELABLE);
  }
  get composed(): boolean {
    return !!(this.flags & COMPOSED);
  }
  get defaultPrevented(): boolean {
    return !!(this.flags & CANCELED);
  }
  get isTrusted(): boolean {
    return false;
  }
  /** Whether propagation has been stopped. */
  get cancelBubble(): boolean {
    return !!(this.flags & STOPPED);
  }
  set cancelBubble(stop: boolean) {
    if (stop) this.stopPropagation();
  }
  /** `data`, for listeners that were written for a `CustomEvent`. */
  get detail(): Data {
    return this.data;
  }
  /** `performance.now()` at construction. The clock costs more than an `emit`, whose events read it on first use. */
  get timeStamp(): number {
    this.stamp ??= performance.now();
    return this.stamp;
  }

  /** Cancels the default action, unless the event is not cancelable or the listener is passive. */
  preventDefault(): void {
    if ((this.flags & (CANCELABLE | IN_PASSIVE)) !== CANCELABLE) return;
    this.flags |= CANCELED;
    this.nativeEvent?.preventDefault();
  }

  /** The remaining listeners of this target and phase still run; no later ones do. */
  stopPropagation(): void {
    this.flags |= STOPPED;
  }

  /** No further listener runs. */
  stopImmediatePropagation(): void {
    this.flags |= STOPPED | STOPPED_NOW;
  }

  /** The target and its ancestors, nearest first; empty outside a dispatch. */
  composedPath(): AnyTarget[] {
    const path: AnyTarget[] = [];
    for (let at = this.eventPhase ? this.target : null; at; at = at.parent ?? null) path.push(at);
    return path;
  }
}

/** The platform's own `Event` or `CustomEvent`. */
export interface NativeEvent extends Readonly<EventInit> {
  readonly type: string;
  readonly defaultPrevented: boolean;
  /** Tidelog's events lack this, so a mistyped one cannot pass for a native one. */
  readonly srcElement: unknown;
  preventDefault(): void;
}

/** Ours as it is; a native event as one of ours, with `detail` (or a message's `data`) as the payload. */
export function adopt(event: Event | NativeEvent): Event {
  if (event instanceof Event) return event;
  if (!event?.preventDefault) throw new TypeError("dispatchEvent takes an Event; emit takes a type and data");
  const data = "detail" in event ? event.detail : (event as { data?: unknown }).data;
  const { type, bubbles, cancelable, composed } = event;
  const ours = new Event(type, { data, bubbles, cancelable, composed });
  if (event.defaultPrevented) ours.preventDefault();
  return Object.assign(ours, { nativeEvent: event });
}
