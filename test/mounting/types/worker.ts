import { defineEvents, search } from "tidelog";
import {
  createWorker,
  defineConsumer,
  type EdgeConsumer,
  type EdgeEvent,
  type TidelogEnv,
  topic,
} from "tidelog/worker";
import { z } from "zod";

type Env = TidelogEnv & { SENDER: string };
type Shop = { "order.placed": { total: number }; "order.shipped": { id: string }; ping: null };

const schema = defineEvents({
  "order.placed": z.object({ total: z.number() }),
  "order.shipped": z.object({ id: z.string() }),
  ping: z.null(),
});
const place = { topic: "orders", group: "g" };

const annotated: EdgeConsumer<Env, Shop, "order.placed"> = {
  ...place,
  types: "order.placed",
  handler: ({ data }, { publish }) => publish("order.shipped", { id: data.total.toFixed() }),
};
// @ts-expect-error: without `types` it would get every event
export const unfiltered: EdgeConsumer<Env, Shop, "order.placed"> = { ...place, handler() {} };
export const generic = <T extends object>(consumer: EdgeConsumer<Env, T>, types: string[]): EdgeConsumer<Env, T> => ({
  ...consumer,
  types,
});

export default createWorker<Env>({
  authorize: { "users/*": ({ claims }) => claims && { subject: claims.sub, rights: ["subscribe"] } },
  rules: { "users/*": { accept: (_event, { claims }) => claims?.sub?.startsWith("u") } },
  consumers: [
    annotated,
    defineConsumer({
      ...place,
      schema,
      types: "order.placed",
      handler: ({ data }, { env }) => env.SENDER + data.total,
    }),
    defineConsumer({
      ...place,
      schema,
      types: ["order.*"],
      batch: { maxCount: 2 },
      batchHandler: (events) => events.map(({ type }) => type satisfies "order.placed" | "order.shipped"),
    }),
    // @ts-expect-error: not every type has this
    defineConsumer({ ...place, schema, handler: ({ data }) => data?.total }),
    // @ts-expect-error: the type is misspelt
    defineConsumer({ ...place, schema, types: "order.plcaed", handler() {} }),
    defineConsumer({ ...place, types: "any.type", handler: ({ type }) => type satisfies "any.type" }),
  ],
});

export const inline = createWorker({
  consumers: [
    { ...place, schema, types: "order.placed", handler: ({ data }, { publish }) => publish("any", data.total) },
    {
      ...place,
      schema,
      types: ["order.*"],
      batch: { maxCount: 2 },
      batchHandler: (events) => events.map(({ type }) => type satisfies "order.placed" | "order.shipped"),
    },
    {
      ...place,
      schema,
      types: ["order.shipped", "ping"],
      handler(event) {
        if (event.type === "order.shipped") event.data.id.trim();
        // @ts-expect-error: not every type has this
        event.data?.total;
      },
    },
    { ...place, schema, handler: ({ type }) => type === "legacy" },
    { ...place, schema, types: ["ping", "legacy"], handler: ({ type }) => type === "legacy" },
    { ...place, types: "any.type", handler: ({ type, data }) => type === "other" && (data as Date) },
    { ...place, schema, types: ["ping"] as string[], handler: (event: EdgeEvent) => event.type },
    { ...place, schema, webhook: { url: (_env, { topic }) => topic, secret: "" } },
    defineConsumer({ ...place, schema, types: "order.placed", handler: ({ data }) => data.total }),
  ],
});

declare const declared: EdgeConsumer<Env>[];
export const fromLists = [
  createWorker({ consumers: declared }),
  createWorker({ consumers: [] }),
  createWorker({ consumers: [annotated, { ...place, handler: (_event, { env }) => env.SENDER }] }),
  createWorker({ consumers: [...declared, { ...place, schema, handler: ({ id }) => id }] }),
  createWorker({ consumers: [{ ...place, schema, handler: ({ id }) => id }, ...declared] }),
  createWorker({ consumers: declared.length ? [{ ...place, handler: ({ id }) => id }] : [] }),
  createWorker({ consumers: declared.length ? [{ ...place, handler: ({ id }) => id }] : undefined }),
  createWorker({ consumers: ["a", "b"].map((group) => ({ ...place, group, handler: ({ id }) => id })) }),
  // @ts-expect-error: the option is misspelt
  createWorker({ consumers: [{ ...place, schema, concurency: 1, handler() {} }] }),
];

export const mentions = (env: Env): Promise<number> => search(topic<Shop>(env, "orders"), "tea").count();
