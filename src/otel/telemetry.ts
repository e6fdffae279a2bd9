import {
  type Attributes,
  type Context,
  type Counter,
  context,
  type Histogram,
  type MeterProvider,
  metrics,
  type Span,
  type SpanOptions,
  SpanStatusCode,
  type TracerProvider,
  trace,
} from "@opentelemetry/api";
import { afterwards } from "../handlers/outcome.ts";
import { textOf } from "../handlers/thrown.ts";
import { messageOf, TidelogError } from "../protocol/errors.ts";

export interface TraceOptions {
  /** The default for each is the global one, as it is at the time of each event. */
  tracerProvider?: TracerProvider;
  meterProvider?: MeterProvider;
}

export interface TraceTopicOptions extends TraceOptions {
  /** For topics that are many, such as `users/{id}`: it stands for the name in span names and metrics. */
  template?: string;
}

type Instruments = Record<"operation" | "process" | "dispatch", Histogram> & Record<"sent" | "consumed", Counter>;

const SCOPE = "tidelog";
/** The buckets that the messaging conventions advise, in seconds. */
const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];

const instrumentsByProvider = /* @__PURE__ */ new WeakMap<MeterProvider, Instruments>();

function instrumentsOf(provider: MeterProvider = metrics.getMeterProvider()): Instruments {
  let instruments = instrumentsByProvider.get(provider);
  if (instruments) return instruments;
  const meter = provider.getMeter(SCOPE);
  const duration = (name: string, description: string, explicitBucketBoundaries = SECONDS): Histogram =>
    meter.createHistogram(name, { description, unit: "s", advice: { explicitBucketBoundaries } });
  const count = (name: string, description: string): Counter =>
    meter.createCounter(name, { description, unit: "{message}" });
  instruments = {
    operation: duration("messaging.client.operation.duration", "Time until a publish or an enqueue settles"),
    process: duration("messaging.process.duration", "Time that one attempt at an event or a batch takes"),
    dispatch: duration("tidelog.dispatch.duration", "Time that a dispatch in the page takes", [1e-4, 1e-3, ...SECONDS]),
    sent: count("messaging.client.sent.messages", "Events that were published, with success or not"),
    consumed: count("messaging.client.consumed.messages", "Events that were given to a handler"),
  };
  instrumentsByProvider.set(provider, instruments);
  return instruments;
}

/** Something to be traced and measured. */
export interface Operation extends Pick<SpanOptions, "kind" | "links"> {
  name: string;
  parent: Context;
  /** On the span and the metrics, so of few values. */
  labels: Attributes;
  /** On the span alone. */
  details?: Attributes;
  histogram: "operation" | "process" | "dispatch";
  count?: [counter: "sent" | "consumed", events: number];
}

/** What all spans and metrics of one kind of work on a topic have. */
export function messaging(
  topic: string,
  { template }: TraceTopicOptions,
  name: string,
  type: "send" | "create" | "process",
): Required<Pick<Operation, "name" | "labels" | "details">> {
  const destination = { "messaging.destination.name": topic };
  return {
    name: `${name} ${template ?? topic}`,
    labels: {
      "messaging.system": SCOPE,
      "messaging.operation.name": name,
      "messaging.operation.type": type,
      ...(template ? { "messaging.destination.template": template } : destination),
    },
    details: destination,
  };
}

/** Runs `work` in a span, and records how long it took and how it ended. It adds no promise to synchronous work. */
export function observe(options: TraceOptions, operation: Operation, work: (span: Span) => unknown): unknown {
  const { name, kind, links, parent, labels, details, histogram, count } = operation;
  const tracer = (options.tracerProvider ?? trace.getTracerProvider()).getTracer(SCOPE);
  const span = tracer.startSpan(name, { kind, links, attributes: { ...labels, ...details } }, parent);
  const within = trace.setSpan(parent, span);
  const started = performance.now();
  const end = (outcome: Attributes): void => {
    const instruments = instrumentsOf(options.meterProvider);
    const all = { ...labels, ...outcome };
    instruments[histogram].record((performance.now() - started) / 1000, all, within);
    if (count) instruments[count[0]].add(count[1], all, within);
    span.setAttributes(outcome).end();
  };
  return afterwards(
    () => context.with(within, () => work(span)),
    (result) => {
      end({});
      return result;
    },
    (error) => {
      // The SDK reads these members unguarded, so it gets a copy of them.
      const [name, code, stack] = (["name", "code", "stack"] as const).map((member) => textOf(error, member));
      const message = messageOf(error);
      span.recordException({ name, code, stack, message });
      span.setStatus({ code: SpanStatusCode.ERROR, message });
      // Only an error's name is of few enough values for a label, and an error is what has a stack.
      end({ "error.type": (error instanceof TidelogError ? code : stack && name) || "_OTHER" });
      throw error;
    },
  );
}
