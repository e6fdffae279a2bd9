// The package's types mention `Disposable`, which a project's own `lib` need not have.
/// <reference lib="esnext.disposable" preserve="true" />

import type { AnyTarget, Event, NativeEvent } from "./event.ts";

/** The default for `T`: any type, with a payload that is unknown. */
export type AnyEvents = Record<string, unknown>;

/** The event types of `T`. */
export type EventType<T> = keyof T & string;

/** An event type of `T`, or a pattern: `*` is one dot-separated segment and `**` any number. */
export type EventPattern<T> = EventType<T> | `${string}*${string}`;

type Segments<Text> = Text extends `${infer Head}.${infer Rest}` ? [Head, ...Segments<Rest>] : [Text];

type Matches<Wanted, Given> = Wanted extends [infer Part, ...infer Later]
  ? Part extends "**"
    ? Matches<Later, Given> | (Given extends [unknown, ...infer Rest] ? Matches<Wanted, Rest> : never)
    : Given extends [infer Segment, ...infer Rest]
      ? Part extends "*" | Segment
        ? Matches<Later, Rest>
        : never
      : never
  : Given extends []
    ? true
    : never;

type Among<Type, P> = Type extends string
  ? string extends Type
    ? Type
    : true extends Matches<Segments<P>, Segments<Type>>
      ? Type
      : never
  : never;

/** The types of `T` that the pattern `P` matches. */
export type Matching<T, P> = P extends `${string}*${string}` ? Among<EventType<T>, P> : P & EventType<T>;

/** One type or pattern, or several. A pattern that matches no type of `T` does not compile. */
export type Selector<T, P> = Known<T, P> | readonly Known<T, P>[];
type Known<T, P> = P extends unknown ? ([Matching<T, P>] extends [never] ? never : P) : never;

/** The events of `T` that `P` matches, as a union that `type` narrows. `Extra` is what a subclass's events add. */
export type EventOf<T, P = EventType<T>, Extra = unknown> = Each<T, Matching<T, P>, Extra>;
type Each<T, Type, Extra> = Type extends EventType<T> ? Event<Type, T[Type]> & Extra : never;

/** What can be dispatched on a target of `T`. `new Event(type)` has an unknown payload, which suits a bare type. */
export type Dispatchable<T> = EventOf<T> | Event<Bare<T>> | NativeEvent;
type Bare<T> = { [Type in EventType<T>]: T[Type] extends void ? Type : never }[EventType<T>];

/** A payload as an argument, which may be left out if it can be `undefined`. */
export type Payload<Data> = undefined extends Data ? [data?: Data] : [data: Data];

/** What it returns is ignored, except that a promise is awaited by an async dispatch and watched by any other. */
export type Listener<E = Event> = (event: E) => unknown;

/** A function, or an object with `handleEvent`. */
export type ListenerOrObject<E = Event> = Listener<E> | { handleEvent(event: E): unknown };

/** The DOM's listener options. */
export interface ListenerOptions {
  /** Listen on the way down from the root rather than on the way up. */
  capture?: boolean;
  /** Remove the listener before its first call. */
  once?: boolean;
  /** Ignore the listener's `preventDefault()`. */
  passive?: boolean;
  /** Remove the listener when this aborts. */
  signal?: AbortSignal;
}

export interface OnOptions<E = Event> extends ListenerOptions {
  /** Events that fail this are not heard, and do not use up `once`. */
  filter?: (event: E) => unknown;
}

/** Removes what was added. It may be called twice, and works with `using`. */
export interface Off extends Disposable {
  (): void;
}

export interface EventTargetOptions {
  /** Events are captured from, and bubble to, this target. */
  parent?: AnyTarget;
  /** Gets what a listener throws or rejects with. The default is the parent's, else the platform's error report. */
  onError?: (error: unknown, event: Event) => void;
}
