export { type AnyTarget, Event, type EventInit, type NativeEvent } from "./event.ts";
export { EventTarget } from "./event-target.ts";
export type {
  AnyEvents,
  EventOf,
  EventPattern,
  EventTargetOptions,
  EventType,
  Listener,
  ListenerOptions,
  Off,
  OnOptions,
} from "./types.ts";
