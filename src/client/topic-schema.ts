import type { AnyEvents } from "../events/types.ts";
import type { CloudEvent, Draft } from "../protocol/envelope.ts";

/** Checks and converts a topic's events on their way out and in. Either hook may be async, and may throw. */
export interface TopicSchema<T extends object = AnyEvents> {
  /** Gets each event after the `outgoing` listeners, and returns what is to be sent. */
  outgoing(draft: Draft): Draft | Promise<Draft>;
  /** Gets each stored event, which it must not change, and returns what readers are to see. */
  incoming(event: CloudEvent): CloudEvent | Promise<CloudEvent>;
  /** Never set. `client.topic` infers its events from this. */
  readonly "~events"?: T;
}
