import type { AnyEvents, EventPattern, EventType, Matching } from "../../../src/events/types.ts";
import type { EventOptions } from "../../../src/protocol/draft.ts";
import type { Duration } from "../../../src/protocol/duration.ts";
import type { CloudEvent } from "../../../src/protocol/envelope.ts";
import type { Offset } from "../../../src/protocol/offset.ts";
import type { RetryPolicy } from "../../../src/protocol/policies.ts";
import type { TidelogEnv } from "../../kernel/index.ts";
import type { EdgeConsumer } from "./needs.ts";

type Each<T, Type> =
  Type extends EventType<T> ? CloudEvent<T[Type]> & { type: Type; data: T[Type]; offset: Offset } : never;

/** An event of `T` that matches `P`, as a CloudEvent. */
export type SagaEvent<T = AnyEvents, P = EventType<T>> = Each<T, Matching<T, P>>;

/** What one attempt at a step, or at its compensation, is given. */
export interface SagaAttempt {
  /** The same for each attempt, and for no other step, compensation or run. Give it to the service that is called. */
  idempotencyKey: string;
  /** Publishes an event that is caused by the saga's. Another attempt that publishes the same adds no duplicate. */
  publish(topic: string, type: string, data?: unknown, options?: EventOptions): Promise<void>;
}

export interface SagaStepOptions<Output> {
  /** Undoes the step once it has completed, if the saga fails later. The latest step is undone first. */
  compensate?(output: Output, attempt: SagaAttempt): unknown;
  /** Runs in its place if the step itself failed, for a step that may have taken effect all the same. */
  compensateFailure?(attempt: SagaAttempt): unknown;
  /** For the step and its compensation. The default is 5 attempts, with waits that double from a second. */
  retry?: Omit<RetryPolicy, "maxDelay">;
  /** For each attempt. The default is 10 minutes. */
  timeout?: Duration;
}

export interface SagaWaitOptions {
  /** The default is the key of the event that started the saga. */
  key?: string;
  /** The wait throws after this long. The default is 24 hours. */
  timeout?: Duration;
}

/** What a saga works with. Workflows replays `run` after each pause, so all effects belong in steps. */
export interface SagaContext<T = AnyEvents, Env = TidelogEnv> {
  readonly id: string;
  /** 1, and one more for each restart. */
  readonly run: number;
  readonly env: Env;
  /** Runs `action` until it succeeds, and remembers its result, which must be JSON. */
  step<Output>(
    name: string,
    action: (attempt: SagaAttempt) => Output | Promise<Output>,
    options?: SagaStepOptions<Output>,
  ): Promise<Output>;
  /** The first event with this type and key since the saga's own, even if it came early. Asked again, the next one. */
  waitFor<P extends EventPattern<T>>(types: P | readonly P[], options?: SagaWaitOptions): Promise<SagaEvent<T, P>>;
  sleep(name: string, duration: Duration): Promise<void>;
}

/** Steps that all take effect or are all undone, started by an event of type `On`. */
export interface Saga<T = AnyEvents, On extends string = EventType<T>, Env = TidelogEnv> {
  /** A topic, or a glob of topics. */
  topic: string;
  /** The types or patterns that start it. */
  on: On | readonly On[];
  /** The types or patterns that it may wait for, on the same topic. */
  waitsFor?: readonly string[];
  /** Checks and upcasts the events that `run` and `waitFor` give. One that it refuses undoes the saga. */
  schema?: EdgeConsumer["schema"];
  /** The topic that its progress is published to, given the event as it was stored. The default is `{topic}/sagas`. */
  progress?(event: SagaEvent<T, On>, topic: string): string;
  run(event: SagaEvent<T, On>, saga: SagaContext<T, Env>): unknown;
}

/** A saga of any events. Every typed saga fits it, and one that is written in place gets untyped events. */
export interface AnySaga<Env = TidelogEnv> extends Omit<Saga<AnyEvents, string, Env>, "run"> {
  run(event: SagaEvent, saga: AnyContext<Env>): unknown;
}

interface AnyContext<Env> extends Omit<SagaContext<AnyEvents, Env>, "waitFor"> {
  waitFor(types: string | readonly string[], options?: SagaWaitOptions): Promise<SagaEvent>;
}

export interface SagaOptions<Env> {
  /** By name. With any, export `TidelogSaga` and bind it as the Workflow `TIDELOG_SAGAS`. */
  sagas?: Record<string, AnySaga<Env>>;
}
