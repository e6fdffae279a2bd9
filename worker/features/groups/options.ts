import type { AnyEvents, EventType, Matching, Selector } from "../../../src/events/types.ts";
import type { BatchContext, HandlerContext } from "../../../src/handlers/consumer/context.ts";
import type { Batching, MemberOptions } from "../../../src/handlers/consumer/options.ts";
import type { Middleware } from "../../../src/handlers/middleware.ts";
import type { CloudEvent, Draft } from "../../../src/protocol/envelope.ts";
import type { Offset } from "../../../src/protocol/offset.ts";

/** An event as a consumer in the Worker gets it: the members of a page's event, as plain data. */
export type EdgeEvent<T extends object = AnyEvents> = {
  [Type in EventType<T>]: {
    readonly type: Type;
    readonly data: T[Type];
    readonly id: string;
    readonly offset: Offset;
    readonly key: string | undefined;
    readonly subject: string | undefined;
    readonly time: string | undefined;
    /** The whole CloudEvent, with `authid`, `traceparent` and any other extension. */
    readonly attributes: CloudEvent;
  };
}[EventType<T>];

/** What a context has besides, in the Worker. */
export interface EdgeContext<Env> {
  readonly env: Env;
  /** The name of the topic that the event is from. */
  readonly topic: string;
}

/** Any text. Beside a literal, the compiler does not widen the text that is given, so a handler can be typed from it. */
type TypePattern = "**" | (string & {});

export interface Declared extends MemberOptions {
  /** A topic's name, or a glob. Each topic that matches has a group of its own. */
  topic: string;
  /** The types or patterns that the group handles. It passes over the rest. */
  types?: TypePattern | readonly TypePattern[];
  /** Checks and upcasts events, as it does for `client.topic`. */
  schema?: {
    outgoing(draft: Draft): Draft | Promise<Draft>;
    incoming(event: CloudEvent): CloudEvent | Promise<CloudEvent>;
  };
}

/** The events of `T` that the types or patterns `P` match. */
type Handled<T extends object, P> = string extends P ? T : Pick<T, Matching<T, P> & keyof T>;

/** `Out` has the events that the handler may publish. */
interface OfEvents<Env, T extends object, P, Out extends object> extends Declared {
  middleware?: readonly Middleware<EdgeEvent>[];
  handler(event: EdgeEvent<Handled<T, P>>, context: HandlerContext<Out> & EdgeContext<Env>): unknown;
  batch?: undefined;
  batchHandler?: undefined;
}

interface OfBatches<Env, T extends object, P, Out extends object> extends Declared {
  batch: Batching;
  middleware?: readonly Middleware<EdgeEvent[]>[];
  batchHandler(events: EdgeEvent<Handled<T, P>>[], context: BatchContext<Out> & EdgeContext<Env>): unknown;
  handler?: undefined;
}

export type WithHandler<Env, T extends object, P, Out extends object = T> =
  OfEvents<Env, T, P, Out> | OfBatches<Env, T, P, Out>;

/** A member of a group that runs in the topic's own object, with no client connected. `P` is what it has as `types`. */
export type EdgeConsumer<Env = unknown, T extends object = AnyEvents, P extends string = string> = WithHandler<
  Env,
  T,
  P
> &
  (string extends P ? unknown : { types: Selector<T, P> });
