import { type Attributes, type Link, ROOT_CONTEXT, SpanKind, trace } from "@opentelemetry/api";
import type { Logged } from "../client/log-event.ts";
import type { Middleware } from "../handlers/middleware.ts";
import { checkTopicName } from "../protocol/names.ts";
import { contextOf } from "./carrier.ts";
import { messaging, type Operation, observe, type TraceTopicOptions } from "./telemetry.ts";

export interface TraceHandlingOptions extends TraceTopicOptions {
  /** The name of the group, or of the subscription, to label spans and metrics with. */
  group?: string;
  subscription?: string;
  /** Begin a trace of its own that only links to the publisher's: for replays, and for publishers you do not trust. */
  newTrace?: boolean;
}

type Handled = Pick<Logged, "id" | "offset" | "attributes"> & { readonly type: string };

function describe({ id, type, offset, attributes }: Handled): Attributes {
  return {
    "messaging.message.id": id,
    "messaging.message.conversation_id": attributes.correlationid,
    "cloudevents.event_type": type,
    "tidelog.offset": offset,
  };
}

function linkTo(event: Handled): Link[] {
  const context = trace.getSpanContext(contextOf(event.attributes));
  return context ? [{ context, attributes: describe(event) }] : [];
}

/**
 * Middleware for a subscription or a group's member: a span around each attempt, in the publisher's trace and with
 * the publisher's baggage. A batch has a trace of its own, with a link to each event's.
 */
export function traceHandling(
  topic: string | { readonly name: string },
  options: TraceHandlingOptions = {},
): Middleware<Handled | readonly Handled[]> {
  const common = messaging(
    checkTopicName(typeof topic === "object" ? topic?.name : topic),
    options,
    "process",
    "process",
  );
  if (options.group) common.labels["messaging.consumer.group.name"] = options.group;
  if (options.subscription) common.labels["messaging.destination.subscription.name"] = options.subscription;
  return (given, next) => {
    const events = [given].flat();
    const one = Array.isArray(given) ? undefined : (given as Handled);
    const operation: Operation = {
      ...common,
      kind: SpanKind.CONSUMER,
      parent: one && !options.newTrace ? contextOf(one.attributes) : ROOT_CONTEXT,
      links: events.flatMap(linkTo),
      details: { ...common.details, ...(one ? describe(one) : { "messaging.batch.message_count": events.length }) },
      histogram: "process",
      count: ["consumed", events.length],
    };
    return observe(options, operation, () => next());
  };
}
