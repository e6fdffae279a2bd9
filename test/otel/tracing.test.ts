import { context, metrics, propagation, SpanKind, SpanStatusCode, trace } from "@opentelemetry/api";
import { AsyncLocalStorageContextManager } from "@opentelemetry/context-async-hooks";
import { CompositePropagator, W3CBaggagePropagator, W3CTraceContextPropagator } from "@opentelemetry/core";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { InMemorySpanExporter, SimpleSpanProcessor, TracerProvider } from "@opentelemetry/sdk-trace";
import { afterAll, beforeEach, expect, test } from "vitest";
import { consume, consumeBatches, EventTarget, emitAsync, intercept, memoryStore } from "../../src/index.ts";
import { traceAttributes, traceDispatch, traceHandling, tracePublishing } from "../../src/otel/index.ts";
import { record, startServer } from "../../src/testing/index.ts";
import { AWKWARD_NAMES, AWKWARD_VALUES } from "../support/awkward-values.ts";
import { freshTopic } from "../support/http.ts";

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}
const exporter = new InMemorySpanExporter();
const reader = new Reader();
const foreign = {
  inject: (_, carrier, setter) => setter.set(carrier, "x-b3", "1"),
  extract: (from) => from,
  fields: () => [],
};
context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
propagation.setGlobalPropagator(
  new CompositePropagator({ propagators: [new W3CTraceContextPropagator(), new W3CBaggagePropagator(), foreign] }),
);
trace.setGlobalTracerProvider(new TracerProvider({ spanProcessors: [new SimpleSpanProcessor({ exporter })] }));
metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));

const server = await startServer();
const client = server.connect();
afterAll(() => server.close());
beforeEach(() => exporter.reset());

const spans = (verb) => exporter.getFinishedSpans().filter(({ name }) => name.startsWith(verb));
const idOf = (span) => span.spanContext().spanId;
const parentOf = (span) => span.parentSpanContext?.spanId;
const tenant = () => propagation.getActiveBaggage()?.getEntry("tenant")?.value;
const finished = (verb, count) => expect.poll(() => spans(verb)).toHaveLength(count);

/** Runs `work` in a span called "request", with baggage. */
function inRequest(work) {
  const baggage = propagation.setBaggage(context.active(), propagation.createBaggage({ tenant: { value: "a, b=é" } }));
  return trace.getTracer("test").startActiveSpan("request", {}, baggage, (span) => work().finally(() => span.end()));
}

async function points(name, label, value) {
  const all = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
  return all
    .find(({ descriptor }) => descriptor.name === name)
    .dataPoints.filter((point) => point.attributes[label] === value);
}

test("a publish and each attempt at its handling are one trace, by the messaging conventions", async () => {
  const topic = tracePublishing(client.topic(freshTopic()));
  const tenants = [];
  const middleware = [traceHandling(topic, { subscription: "mailer" })];
  topic.subscribe({ from: "start", retry: { delay: 1 }, middleware }).on("n", async () => {
    await undefined;
    if (tenants.push(tenant()) === 1) throw new RangeError("not yet");
  });
  const { id, offset } = await inRequest(() => topic.publish("n", 1));
  await finished("process", 2);

  const [[request], [publish], [first, second]] = ["request", "publish", "process"].map(spans);
  const shared = {
    "messaging.system": "tidelog",
    "messaging.destination.name": topic.name,
    "messaging.message.id": id,
  };
  expect(publish).toMatchObject({
    name: `publish ${topic.name}`,
    kind: SpanKind.PRODUCER,
    attributes: {
      ...shared,
      "messaging.operation.type": "send",
      "server.address": "127.0.0.1",
      "tidelog.offset": offset,
    },
  });
  expect(second).toMatchObject({
    kind: SpanKind.CONSUMER,
    status: { code: SpanStatusCode.UNSET },
    attributes: {
      ...shared,
      "messaging.operation.type": "process",
      "messaging.destination.subscription.name": "mailer",
    },
    links: [{ context: { spanId: idOf(publish) } }],
  });
  expect(first).toMatchObject({ status: { code: SpanStatusCode.ERROR }, attributes: { "error.type": "RangeError" } });
  expect([publish, first, second].map(parentOf)).toEqual([request, publish, publish].map(idOf));
  expect(tenants).toEqual(["a, b=é", "a, b=é"]);

  const of = (name) => points(name, "messaging.destination.name", topic.name);
  expect(await of("messaging.client.sent.messages")).toMatchObject([{ value: 1 }]);
  expect(await of("messaging.client.operation.duration")).toMatchObject([{ value: { count: 1 } }]);
  expect(await of("messaging.client.consumed.messages")).toMatchObject([{ value: 1 }, { value: 1 }]);
  expect((await of("messaging.process.duration")).map(({ attributes }) => attributes["error.type"])).toEqual([
    "RangeError",
    undefined,
  ]);
});

test("the context survives the outbox of a closed client, a schedule, a crash and a group's retry", async () => {
  const name = freshTopic();
  const store = { ...memoryStore(), close() {} };
  const offline = server.connect({ store });
  offline.disconnect();
  await inRequest(() => tracePublishing(offline.topic(name)).enqueue("n", 1, { delay: "1s" }));
  await offline.close();
  await server.connect({ store }).flush();
  await server.restart();

  const topic = tracePublishing(client.topic(name));
  const tenants = [];
  const options = {
    group: "billing",
    types: "n",
    retry: { delay: 1 },
    middleware: [traceHandling(topic, { group: "billing" })],
  };
  const consumer = consume(topic, options, (_, { attempt, publish }) => {
    tenants.push(tenant());
    if (attempt === 1) throw new Error("not yet");
    publish("billed");
  });
  const billed = await record(topic.subscribe({ from: "start" })).waitFor("billed", { timeout: "50s" });
  await consumer.close();

  const [[enqueue], attempts] = ["enqueue", "process"].map(spans);
  expect(enqueue.attributes["messaging.operation.type"]).toBe("create");
  expect(attempts.map(parentOf)).toEqual([idOf(enqueue), idOf(enqueue)]);
  expect(attempts[1].attributes["messaging.consumer.group.name"]).toBe("billing");
  expect(tenants).toEqual(["a, b=é", "a, b=é"]);
  expect(billed.attributes.traceparent).toBe(`00-${enqueue.spanContext().traceId}-${idOf(attempts[1])}-01`);
  expect(billed.attributes.baggage).toContain("tenant=");
});

test("a batch links to the trace of each of its events", async () => {
  const topic = tracePublishing(client.topic(freshTopic()));
  await Promise.all([topic.publish("n", 1), topic.publish("n", 2), client.topic(topic.name).publish("untraced")]);
  const consumer = consumeBatches(
    topic,
    { group: "g", batch: { maxCount: 3 }, middleware: [traceHandling(topic)] },
    () => {},
  );
  await finished("process", 1);
  await consumer.close();
  const [batch] = spans("process");
  expect([parentOf(batch), batch.attributes["messaging.batch.message_count"]]).toEqual([undefined, 3]);
  expect(batch.links.map((link) => link.context.spanId).sort()).toEqual(spans("publish").map(idOf).sort());
});

test("a bad context, or newTrace, starts a trace that is not the subscriber's either", async () => {
  const topic = client.topic(freshTopic());
  await topic.publish("n", 1, { attributes: { traceparent: "nonsense", baggage: 7 } });
  await inRequest(() => topic.publish("n", 2, { attributes: traceAttributes() }));
  for (const newTrace of [false, true]) {
    await inRequest(() => topic.subscribe({ from: "start", middleware: [traceHandling(topic, { newTrace })] }).ready);
  }
  const publisher = idOf(spans("request")[0]);
  expect(spans("process").map(parentOf)).toEqual([undefined, publisher, undefined, undefined]);
  expect(spans("process")[3].links).toMatchObject([{ context: { spanId: publisher } }]);
});

test("a caller's own traceparent is kept, a refusal is named by its code, and a template stands for the topic", async () => {
  const topic = tracePublishing(client.topic(freshTopic()), { template: "users/{id}" });
  const traceparent = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
  await topic.publish("n", 1, { attributes: { traceparent } });
  expect(await Array.fromAsync(topic.read())).toMatchObject([{ attributes: { traceparent } }]);
  topic.outgoing.on("n", (event) => event.preventDefault());
  await expect(topic.publish("n", 2)).rejects.toMatchObject({ code: "vetoed" });
  expect(spans("publish users/{id}")).toMatchObject([
    { kind: SpanKind.CLIENT, links: [{ context: { spanId: "b".repeat(16) } }] },
    { attributes: { "error.type": "vetoed", "messaging.destination.name": topic.name } },
  ]);
  const sent = await points("messaging.client.sent.messages", "messaging.destination.template", "users/{id}");
  expect(sent.map(({ attributes }) => attributes["messaging.destination.name"])).toEqual([undefined, undefined]);
});

test("dispatches nest, stay synchronous, and record a veto and an async failure", async () => {
  const bus = new EventTarget();
  intercept(bus, traceDispatch());
  bus.on("outer", () => bus.emit("inner"));
  bus.on("inner", (event) => event.preventDefault());
  bus.on("failing", () => Promise.reject(new TypeError("no")));
  bus.emit("outer");
  const [inner, outer] = spans("dispatch");
  expect(parentOf(inner)).toBe(idOf(outer));
  expect([inner, outer].map(({ attributes }) => attributes["tidelog.default_prevented"])).toEqual([true, false]);
  await expect(emitAsync(bus, "failing")).rejects.toThrow("no");
  expect(spans("dispatch failing")).toMatchObject([{ status: { code: SpanStatusCode.ERROR } }]);
  expect(await points("tidelog.dispatch.duration", "cloudevents.event_type", "outer")).toMatchObject([
    { value: { count: 1 } },
  ]);
});

test.each(AWKWARD_NAMES)("a span ends with an error when a listener throws %s, which is passed on", async (name) => {
  const value = AWKWARD_VALUES[name]();
  const bus = new EventTarget();
  intercept(bus, traceDispatch());
  bus.on("awkward", () => Promise.reject(value));
  expect(await emitAsync(bus, "awkward").catch((error) => error === value)).toBe(true);
  expect(spans("dispatch awkward")).toMatchObject([
    { status: { code: SpanStatusCode.ERROR }, events: [{ name: "exception" }] },
  ]);
});
