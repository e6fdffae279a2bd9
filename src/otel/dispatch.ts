import { context, SpanKind } from "@opentelemetry/api";
import type { Event } from "../events/event.ts";
import type { Middleware } from "../handlers/middleware.ts";
import { afterwards } from "../handlers/outcome.ts";
import { observe, type TraceOptions } from "./telemetry.ts";

/** Middleware for `intercept`: a span around each dispatch, which is active while its listeners run. */
export function traceDispatch(options: TraceOptions = {}): Middleware<Pick<Event, "type" | "defaultPrevented">> {
  return (event, next) => {
    const operation = {
      name: `dispatch ${event.type}`,
      kind: SpanKind.INTERNAL,
      parent: context.active(),
      labels: { "cloudevents.event_type": event.type },
      histogram: "dispatch",
    } as const;
    return observe(options, operation, (span) => {
      const done = (result: unknown): unknown => {
        span.setAttribute("tidelog.default_prevented", event.defaultPrevented);
        return result;
      };
      return afterwards(next, done, (error) => {
        throw error;
      });
    });
  };
}
