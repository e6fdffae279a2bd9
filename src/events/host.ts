import type { AnyTarget, Event, NativeEvent } from "./event.ts";
import type { HOST } from "./keys.ts";
import type { Registry } from "./registry.ts";
import type { EventTargetOptions } from "./types.ts";

/** The inside of a target: its listeners, and all else that a dispatch needs. No subclass can get in its way. */
export interface Host extends Registry {
  readonly target: AnyTarget & { dispatchEvent(event: Event | NativeEvent): boolean };
  /** Itself and its ancestors, nearest first. A parent never changes, so no dispatch has to work this out. */
  readonly path: readonly Host[];
  readonly onError: EventTargetOptions["onError"];
  /** Middleware around each dispatch on this target. */
  around?: (event: Event, next: () => unknown) => unknown;
  /** Made by the first `reply`. */
  repliers?: Registry;
}

/** A target with its internal members. Every `AnyTarget` is one. */
export interface Hosted extends AnyTarget {
  readonly [HOST]: Host;
}
