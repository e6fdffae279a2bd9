import { consume, consumeBatches, type Topic, timeout } from "../../../src/index.ts";
import type { EdgeConsumer } from "../../../worker/features/groups/options.ts";

type Shop = { "order.placed": { total: number }; "order.shipped": { id: string }; ping: undefined };
declare const orders: Topic<Shop>;

consume(orders, { group: "g", middleware: [timeout("1s")] }, (event, { publish }) => {
  if (event.type === "order.placed") event.data.total satisfies number;
  publish("ping");
  publish("order.shipped", { id: "a" }, { idFromCause: "shipped" });
  // @ts-expect-error: the payload is wrong
  publish("order.shipped", { id: 1 });
  // @ts-expect-error: not every type has this
  event.data.total;
});

consume(orders, { group: "g", types: "order.placed" }, (event) => event.data.total satisfies number);
consume(orders, { group: "g", types: ["order.*"] }, (event) => event.type satisfies `order.${string}`);
// @ts-expect-error: the type is misspelt
consume(orders, { group: "g", types: "order.plcaed" }, () => {});

consumeBatches(orders, { group: "g", types: "order.placed", batch: { maxCount: 10 } }, (events, { of }) => {
  for (const event of events) of(event).fail(event.data.total);
});

type Env = { SENDER: string };
const typed: EdgeConsumer<Env, Shop> = {
  topic: "orders",
  group: "g",
  handler: (event, { env }) => event.type === "order.shipped" && env.SENDER + event.data.id,
};
export const declared: EdgeConsumer<Env>[] = [
  typed,
  { topic: "a", group: "g", handler: (event) => event.offset },
  { topic: "b", group: "g", batch: { maxCount: 2 }, batchHandler: (events, { env }) => events.length + env.SENDER },
];
