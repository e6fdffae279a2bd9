import type { CloudEvent } from "../../protocol/envelope.ts";
import type { TidelogError } from "../../protocol/errors.ts";

/** An event on its way across. */
export interface BridgeMessage {
  event: CloudEvent;
  /** `event.data` as the JSON text that it came in, which keeps a 64-bit integer whole. */
  dataText?: string;
  /** The digits of each integer attribute that a number cannot hold. They count while `event` has that number. */
  integerTexts?: Record<string, string>;
}

/** One message that a source holds and has not acknowledged. */
export interface SourceMessage {
  /** Throws if the message cannot be made into an event. Its id must be the same on each delivery. */
  read(): BridgeMessage;
  /** Keeps the message with the reason, in a place of the source's own. */
  setAside(reason: TidelogError): unknown;
  /** The name of the place that it came from, if that is narrower than the source's. */
  origin?: string;
  /** It may have been passed on before. */
  redelivered?: boolean;
}

/** What a bridge gives its source. */
export interface SourceRun {
  /** Aborts when the bridge is closed. Finish the batch in hand, and return. */
  readonly signal: AbortSignal;
  readonly batchSize: number;
  /**
   * Resolves when each message is with the sink or set aside; acknowledge them then, and only then. It waits for as
   * long as the sink is away. An empty batch says that the source is idle and well.
   */
  pass(messages: readonly SourceMessage[]): Promise<void>;
  /** Tells of a failure that the source gets over by itself. */
  report(error: unknown): void;
}

export interface BridgeSource {
  /** Names the place. A sink that writes to the same place has the same name, which is how loops are seen. */
  readonly name: string;
  /** Passes batches on, one at a time, until the signal aborts. If it throws, it is run again after a wait. */
  run(run: SourceRun): Promise<void>;
  /** Messages that have not been acknowledged yet, if that can be known. */
  lag?(): Promise<number | undefined>;
}

export interface BridgeSink {
  readonly name: string;
  /**
   * Resolves when the other side has all the events, those of one key in order. After a throw they are sent again,
   * unless it is a `TidelogError` that blames an event, such as `invalid_event` or `too_large`: then the batch is
   * split until that event is found, and it is set aside.
   */
  send(messages: readonly BridgeMessage[], signal: AbortSignal): Promise<void>;
  /** A message that may have been sent before is dropped. */
  readonly atMostOnce?: boolean;
  close?(): Promise<void>;
}
