import type { AnyEvents } from "../events/types.ts";
import type { CloudEvent, Draft } from "../protocol/envelope.ts";

declare const INPUTS: unique symbol;

/** Part of a map of events whose data is published in one shape and read in another. It exists only as a type. */
export interface PublishedAs<Inputs> {
  readonly [INPUTS]?: Inputs;
}

/** The data that an event of `T` is published with. */
export type DataToPublish<T, Type extends keyof T> = typeof INPUTS extends keyof T
  ? NonNullable<T[typeof INPUTS]>[Type & keyof NonNullable<T[typeof INPUTS]>]
  : T[Type];

/** Checks and converts a topic's events on their way out and in. Either hook may be async, and may throw. */
export interface TopicSchema<T extends object = AnyEvents> {
  /** Gets each event after the `outgoing` listeners, and returns what is to be sent. */
  outgoing(draft: Draft): Draft | Promise<Draft>;
  /** Gets each stored event, which it must not change, and returns what readers are to see. */
  incoming(event: CloudEvent): CloudEvent | Promise<CloudEvent>;
  /** Never set. `client.topic` infers its events from this. */
  readonly "~events"?: T;
}
