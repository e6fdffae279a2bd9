import { type Context, context, propagation, ROOT_CONTEXT } from "@opentelemetry/api";

/** The W3C fields. Other propagators' fields, such as `x-b3-traceid`, are not valid names for attributes. */
const FIELDS = ["traceparent", "tracestate", "baggage"];

function fieldsOf(carrier: Record<string, unknown>): Record<string, string> {
  const pairs = FIELDS.map((field) => [field, carrier[field]]);
  return Object.fromEntries(pairs.filter(([, value]) => typeof value === "string" && value));
}

/** The event attributes that carry a context, by default the active one, for a publish that is not traced itself. */
export function traceAttributes(from: Context = context.active()): Record<string, string> {
  const carrier = {};
  propagation.inject(from, carrier);
  return fieldsOf(carrier);
}

/** The context in which an event was published. It takes nothing from the active one, which is the subscriber's. */
export function contextOf(attributes: Record<string, unknown>): Context {
  return propagation.extract(ROOT_CONTEXT, fieldsOf(attributes));
}
