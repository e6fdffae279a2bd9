import { internalsOf } from "../client/internals.ts";
import type { TopicEvent } from "../client/log-event.ts";
import type { Topic } from "../client/topic.ts";
import type { AnyEvents, EventPattern, EventType } from "../events/types.ts";
import { andThen } from "../handlers/and-then.ts";
import type { BatchContext, HandlerContext } from "../handlers/consumer/context.ts";
import { type Batching, type MemberOptions, toPlan } from "../handlers/consumer/options.ts";
import { runnerFor } from "../handlers/consumer/run.ts";
import type { Middleware } from "../handlers/middleware.ts";
import { TidelogError } from "../protocol/errors.ts";
import { type Consumer, startConsumer } from "./consumer.ts";

interface CommonOptions<P> extends MemberOptions {
  /** The types or patterns that the group handles. It passes over the rest. */
  types?: P | readonly P[];
  /** Closes the consumer. */
  signal?: AbortSignal;
}

export interface ConsumeOptions<T extends object = AnyEvents, P = EventType<T>> extends CommonOptions<P> {
  /** Runs around each call of the handler, the first outermost. */
  middleware?: readonly Middleware<NoInfer<TopicEvent<T, P>>>[];
}

export interface ConsumeBatchesOptions<T extends object = AnyEvents, P = EventType<T>> extends CommonOptions<P> {
  batch: Batching;
  /** Runs around each call of the handler, and gets the batch. */
  middleware?: readonly Middleware<NoInfer<TopicEvent<T, P>[]>>[];
}

function start<T extends object>(
  topic: Topic<T>,
  options: CommonOptions<string> & { middleware?: readonly Middleware<never>[] },
  handler: unknown,
  batch?: Batching,
): Consumer {
  const internals = internalsOf(topic);
  const plan = toPlan(options, batch);
  const run = runnerFor({
    topic: topic.name,
    group: plan.group,
    isBatch: !!batch,
    handler,
    middleware: options.middleware,
    toEvent: internals.toEvent,
    toLine(type, data, eventOptions) {
      const event = internals.toLine(type, data, eventOptions);
      return andThen(event, ({ line }) => line);
    },
  });
  return startConsumer(internals, plan, run, options.signal);
}

/**
 * Joins a group, which is created if it is new. Each event goes to one of its members, at least once, and those of
 * one key go in order. The handler returns to ack; if it throws, the event is retried and at last made a dead letter.
 */
export function consume<T extends object, const P extends EventPattern<T> = EventType<T>>(
  topic: Topic<T>,
  options: ConsumeOptions<T, P>,
  handler: (event: NoInfer<TopicEvent<T, P>>, context: HandlerContext<T>) => unknown,
): Consumer {
  if ((options as { batch?: unknown })?.batch)
    throw new TidelogError("invalid_argument", "For batches, use consumeBatches");
  return start(topic, options, handler);
}

/** The same, with several events a call. A throw fails them all; `context.of(event)` fails one. */
export function consumeBatches<T extends object, const P extends EventPattern<T> = EventType<T>>(
  topic: Topic<T>,
  options: ConsumeBatchesOptions<T, P>,
  handler: (events: NoInfer<TopicEvent<T, P>[]>, context: BatchContext<T>) => unknown,
): Consumer {
  return start(topic, options, handler, options?.batch ?? ({} as Batching));
}
