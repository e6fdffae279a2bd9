import { BUBBLES, CANCELABLE, CANCELED, COMPOSED, IN_PASSIVE, PHASE, STOPPED, STOPPED_NOW } from "./flags.ts";
import { DETAIL, FLAGS, HOST, STAMP } from "./keys.ts";

/** An `EventTarget` whose event types do not matter here, such as a parent or an event's `target`. */
export interface AnyTarget {
  readonly parent: AnyTarget | undefined;
  listenerCount(): number;
  clear(): void;
}

/** What an event needs of its target's `Host`. */
interface OnPath extends AnyTarget {
  readonly [HOST]: { readonly path: readonly { readonly target: AnyTarget }[] };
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
  declare [FLAGS]: number;
  /** @internal */
  declare [STAMP]?: number;
  /** @internal */
  declare [DETAIL]?: Data;

  constructor(type: Type, init: EventInit & { data: Data });
  constructor(type: Type, ...init: undefined extends Data ? [init?: EventInit] : [init: never]);
  /** @internal */
  constructor(type: Type, init: EventInit | undefined, data: Data, flags?: number);
  constructor(type: Type, init?: EventInit & { data?: Data }, data = init?.data, flags?: number) {
    if (!flags) {
      type = `${type}` as Type;
      flags = (init?.bubbles ? BUBBLES : 0) | (init?.cancelable ? CANCELABLE : 0) | (init?.composed ? COMPOSED : 0);
      this[STAMP] ??= performance.now();
    }
    this.type = type;
    // The DOM's events have no `data`, so a subclass may have a getter or a method of that name.
    if (!("data" in (this as object))) this.data = data as Data;
    this.target = this.currentTarget = null;
    this[FLAGS] = flags;
  }

  static readonly NONE = 0;
  static readonly CAPTURING_PHASE = 1;
  static readonly AT_TARGET = 2;
  static readonly BUBBLING_PHASE = 3;

  /** 1 while capturing, 2 at the target, 3 while bubbling, else 0. */
  get eventPhase(): number {
    return this[FLAGS] & PHASE;
  }
  get bubbles(): boolean {
    return !!(this[FLAGS] & BUBBLES);
  }
  get cancelable(): boolean {
    return !!(this[FLAGS] & CANCELABLE);
  }
  get composed(): boolean {
    return !!(this[FLAGS] & COMPOSED);
  }
  get defaultPrevented(): boolean {
    return !!(this[FLAGS] & CANCELED);
  }
  get isTrusted(): boolean {
    return false;
  }
  /** Whether propagation has been stopped. */
  get cancelBubble(): boolean {
    return !!(this[FLAGS] & STOPPED);
  }
  set cancelBubble(stop: boolean) {
    if (stop) this[FLAGS] |= STOPPED;
  }
  /** `data`, for listeners that were written for a `CustomEvent`, unless it has been given a value of its own. */
  get detail(): Data {
    return this[DETAIL in this ? DETAIL : "data"] as Data;
  }
  set detail(detail: Data) {
    this[DETAIL] = detail;
  }
  /** `performance.now()` at construction. The clock costs more than an `emit`, whose events read it on first use. */
  get timeStamp(): number {
    // biome-ignore lint/suspicious/noAssignInExpressions: it is read and set in one step
    return (this[STAMP] ??= performance.now());
  }

  /** Cancels the default action, unless the event is not cancelable or the listener is passive. */
  preventDefault(): void {
    if ((this[FLAGS] & (CANCELABLE | IN_PASSIVE)) !== CANCELABLE) return;
    this[FLAGS] |= CANCELED;
    // A subclass may have put anything there.
    this.nativeEvent?.preventDefault?.();
  }

  /** The remaining listeners of this target and phase still run; no later ones do. */
  stopPropagation(): void {
    this[FLAGS] |= STOPPED;
  }

  /** No further listener runs. */
  stopImmediatePropagation(): void {
    this[FLAGS] |= STOPPED | STOPPED_NOW;
  }

  /** The target and its ancestors, nearest first; empty outside a dispatch. */
  composedPath(): AnyTarget[] {
    return this[FLAGS] & PHASE ? (this.target as OnPath)[HOST].path.map((host) => host.target) : [];
  }

  // The DOM's legacy members. They are left out of the published types, where a subclass may want their names.

  /** @internal */
  get srcElement(): AnyTarget | null {
    return this.target;
  }
  /** @internal */
  get returnValue(): boolean {
    return !(this[FLAGS] & CANCELED);
  }
  /** @internal */
  set returnValue(allowed: boolean) {
    if (!allowed) this.preventDefault();
  }
  /** @internal */
  initEvent(type: Type, bubbles?: boolean, cancelable?: boolean): void {
    if (this[FLAGS] & PHASE) return;
    (this as { type: string }).type = `${type}`;
    (this as { target: unknown }).target = null;
    this[FLAGS] = (this[FLAGS] & COMPOSED) | (bubbles ? BUBBLES : 0) | (cancelable ? CANCELABLE : 0);
  }
}

/** The platform's own `Event` or `CustomEvent`. */
export interface NativeEvent extends Readonly<EventInit> {
  readonly type: string;
  readonly defaultPrevented: boolean;
  /** The type of Tidelog's events lacks this, so a mistyped one cannot pass for a native one. */
  readonly srcElement: unknown;
  /** @internal */
  readonly [FLAGS]?: never;
  preventDefault(): void;
}

/** Ours as it is; a native event as one of ours, with `detail` (or a message's `data`) as the payload. */
export function adopt(event: Event | NativeEvent): Event {
  if (event instanceof Event) return event;
  if (!event?.preventDefault) throw new TypeError("dispatchEvent takes an Event, emit takes a type");
  const ours = new Event(event.type, event, "detail" in event ? event.detail : (event as { data?: unknown }).data);
  if (event.defaultPrevented) ours.preventDefault();
  (ours as { nativeEvent?: NativeEvent }).nativeEvent = event;
  return ours;
}
