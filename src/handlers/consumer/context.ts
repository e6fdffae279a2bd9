import type { AnyEvents, EventType } from "../../events/types.ts";
import type { EventOptions } from "../../protocol/draft.ts";
import type { Duration } from "../../protocol/duration.ts";
import type { DataToPublish } from "../../protocol/published-as.ts";

export interface CausedOptions extends EventOptions {
  /**
   * Gives the event an id made of this name, the group and the event being handled. A redelivery makes the same id,
   * so it adds no duplicate. Use another name for each event that one handler publishes.
   */
  idFromCause?: string;
}

/** A handler's second argument. Its methods need no `this`, so it can be destructured. */
export interface HandlerContext<T extends object = AnyEvents> {
  /** Which delivery of this event it is, from 1. */
  readonly attempt: number;
  /** Aborts at the timeout, when the lease is lost, and when the client is closed. */
  readonly signal: AbortSignal;
  /** Adds an event to this topic together with the ack: both are stored, once, or neither is. */
  publish<Type extends EventType<T>>(
    type: Type,
    ...rest: undefined extends DataToPublish<T, Type>
      ? [data?: DataToPublish<T, Type>, options?: CausedOptions]
      : [data: DataToPublish<T, Type>, options?: CausedOptions]
  ): void;
  /** Options for a publish to any topic, with `correlationid` and `causationid` set from the event being handled. */
  caused(options?: CausedOptions): EventOptions;
  /** In place of the ack: deliver it again, now or after `delay`. It uses up an attempt. */
  retry(delay?: Duration): void;
  /** In place of the ack: make it a dead letter now. */
  reject(reason?: unknown): void;
  /** In place of the ack: as if `error` had been thrown for this event alone. */
  fail(error: unknown): void;
}

/** A batch handler's second argument. */
export interface BatchContext<T extends object = AnyEvents> {
  readonly signal: AbortSignal;
  /** The context of one event of the batch, to fail it alone or to publish with its ack. */
  of(event: { readonly offset: string }): HandlerContext<T>;
}
