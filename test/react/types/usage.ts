import { consume, consumeBatches, type EventTarget, intercept, type Topic } from "../../../src/index.ts";
import { traceDispatch, traceHandling, tracePublishing } from "../../../src/otel/index.ts";
import { useEvents, useListener, usePresence, useProjection, useSubscription } from "../../../src/react/index.ts";
import { record } from "../../../src/testing/index.ts";

type Shop = { "order.placed": { total: number }; "order.shipped": { id: string }; "user.left": undefined };
declare const orders: Topic<Shop>;
declare const bus: EventTarget<Shop>;

export function useAll(): void {
  useEvents(orders, { types: "order.placed" }).events[0]?.data.total satisfies number | undefined;
  // @ts-expect-error without types, an event may be any of them
  useEvents(orders).events[0]?.data.total;
  // @ts-expect-error a misspelt type
  useEvents(orders, { types: "order.plcaed" });
  useSubscription(orders, { types: ["order.*"] }, (event) => event.type satisfies "order.placed" | "order.shipped");
  useListener(bus, "order.shipped", (event) => event.data.id satisfies string);
  // @ts-expect-error a pattern that matches nothing
  useListener(bus, "cart.*", () => {});
  useProjection(orders, {
    name: "revenue",
    initial: 0,
    reduce: (sum, event) => (event.type === "order.placed" ? sum + event.data.total : sum),
  }).state satisfies number;
  usePresence(orders, { state: { name: "ann" } }).self?.state.name satisfies string | undefined;
}

const seen = record(orders.subscribe({ middleware: [traceHandling(orders)] }));
(await seen.waitFor("order.placed")).offset satisfies string;
(await seen.waitFor("order.placed", { count: 2, filter: (event) => event.data.total > 1 })).length satisfies number;
// @ts-expect-error a misspelt type
seen.waitFor("order.plcaed");

// @ts-expect-error a traced topic keeps its types
tracePublishing(orders).publish("order.placed", { total: "5" });
intercept(bus, traceDispatch());
consume(orders, { group: "g", middleware: [traceHandling(orders)] }, () => {});
consumeBatches(orders, { group: "g", batch: { maxCount: 2 }, middleware: [traceHandling(orders)] }, () => {});
