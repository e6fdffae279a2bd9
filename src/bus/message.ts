import { Event } from "../events/event.ts";
import { BUBBLES, CANCELABLE } from "../events/flags.ts";
import type { EventType } from "../events/types.ts";
import { quote, TidelogError } from "../protocol/errors.ts";

/** A type of `T` with its payload: an event that has not been dispatched yet. */
export type Message<T, Type = EventType<T>> =
  Type extends EventType<T>
    ? undefined extends T[Type]
      ? { type: Type; data?: T[Type] }
      : { type: Type; data: T[Type] }
    : never;

export interface AnyMessage {
  type: string;
  data?: unknown;
}

/** The event that `emit` would make, unless `flags` say otherwise. */
export function emitted(type: unknown, data: unknown, flags = BUBBLES | CANCELABLE): Event {
  if (typeof type === "string") return new Event(type, undefined, data, flags);
  throw new TidelogError("invalid_argument", `An event's type must be a string, not ${quote(type)}`);
}
