import { type Context, context, SpanKind, trace } from "@opentelemetry/api";
import { Topic } from "../client/topic.ts";
import type { EventOptions } from "../protocol/draft.ts";
import { contextOf, traceAttributes } from "./carrier.ts";
import { messaging, type Operation, observe, type TraceTopicOptions } from "./telemetry.ts";

type Send = (type: string, data?: unknown, options?: EventOptions) => Promise<{ id: string; offset?: string }>;

/** A `traceparent` that the caller gave is kept, with whatever goes with it. */
function carrying(options: EventOptions | undefined, from: Context): EventOptions {
  if (options?.attributes?.traceparent) return options;
  return { ...options, attributes: { ...traceAttributes(from), ...options?.attributes } };
}

/**
 * Another handle of the same topic, whose `publish` and `enqueue` each make a span and put its context in the event.
 * Events that are made through it in other ways, such as by a group's handler, carry the context that is active.
 */
export function tracePublishing<T extends object>(topic: Topic<T>, options: TraceTopicOptions = {}): Topic<T> {
  const { session, prepare } = topic.context;
  const server = new URL(session.url);
  const address = {
    "server.address": server.hostname,
    "server.port": Number(server.port || (server.protocol === "https:" ? 443 : 80)),
  };

  function traced(method: "publish" | "enqueue"): Send {
    const { name, labels, details } = messaging(topic.name, options, method, method === "publish" ? "send" : "create");
    return (type, data, given) => {
      const own = trace.getSpanContext(contextOf(given?.attributes ?? {}));
      const parent = context.active();
      const operation: Operation = {
        name,
        parent,
        // By the conventions, a span whose context does not travel with the event is no producer.
        kind: own ? SpanKind.CLIENT : SpanKind.PRODUCER,
        links: own ? [{ context: own }] : [],
        labels: { ...labels, ...address },
        details: { ...details, "cloudevents.event_type": type },
        histogram: "operation",
        count: method === "publish" ? ["sent", 1] : undefined,
      };
      return observe(options, operation, async (span) => {
        // Named here, not taken as active, so that it works in a page with no context manager.
        const sent = await (topic[method] as Send)(type, data, carrying(given, trace.setSpan(parent, span)));
        span.setAttributes({ "messaging.message.id": sent.id, "tidelog.offset": sent.offset });
        return sent;
      }) as ReturnType<Send>;
    };
  }

  const carried: typeof topic.context = {
    ...topic.context,
    prepare: (type, data, given) => prepare(type, data, carrying(given, context.active())),
  };
  const handle = new Topic<T>(carried, () => topic.outgoing);
  return Object.assign(handle, { publish: traced("publish"), enqueue: traced("enqueue") });
}
