import * as v from "valibot";
import { z } from "zod";
import {
  aggregate,
  append,
  type Client,
  collections,
  consume,
  defineEvents,
  type InferEvents,
  project,
  type Topic,
} from "../../../src/index.ts";

declare const client: Client;
declare function same<A, B>(
  ...proof: (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? [] : [never]
): void;

const shop = defineEvents({
  placed: z.object({ total: z.number() }),
  noted: { version: 2, schema: v.string(), upcasters: [{ from: 1, upcast: (old: { text: string }) => old.text }] },
  closed: z.undefined(),
});
same<InferEvents<typeof shop>, { placed: { total: number }; noted: string; closed: undefined }>();
// @ts-expect-error: not a Standard Schema
defineEvents({ placed: { type: "object" } });

const topic = client.topic("orders", { schema: shop });
topic.publish("noted", "text");
topic.subscribe().on("placed", (event) => same<typeof event.data, { total: number }>());
// @ts-expect-error: a misspelt type
topic.publish("plased", { total: 1 });
// @ts-expect-error: a wrong payload
topic.publish("placed", { total: "1" });

append(topic, "a", [{ type: "closed" }, { type: "noted", data: "text" }], { expectedVersion: 0 });
// @ts-expect-error: another type's payload
append(topic, "a", [{ type: "placed", data: "text" }], { expectedVersion: 0 });

const totals = aggregate(topic, { initial: 0, reduce: (sum, e) => (e.type === "placed" ? sum + e.data.total : sum) });
totals.load("a").then(({ state }) => same<typeof state, number>());
totals.execute("a", (sum) => (sum > 0 ? { type: "closed" } : undefined));
totals.execute("a", async () => [{ type: "noted", data: "text" }]);
totals.execute("a", () => {});
// @ts-expect-error: no payload
totals.execute("a", () => ({ type: "placed" }));

// What is published is a validator's input, and what is read is its output.
const shaped = defineEvents({
  counted: z.string().transform(Number),
  added: z.object({ done: z.boolean().default(false) }),
  coerced: z.coerce.number(),
});
const inputs: Topic<InferEvents<typeof shaped>> = client.topic("inputs", { schema: shaped });
inputs.publish("counted", "5");
inputs.enqueue("added", {});
// @ts-expect-error: the output, which the validator would refuse
inputs.publish("counted", 5);
// @ts-expect-error: an input of any type says nothing, so the output's holds
inputs.publish("coerced", {});
inputs.subscribe().on("added", (event) => same<typeof event.data, { done: boolean }>());
project(inputs, { name: "sum", initial: 0, reduce: (sum, e) => (e.type === "added" ? sum : sum + e.data) });
append(inputs, "a", [{ type: "counted", data: "5" }], { expectedVersion: 0 });
consume(inputs, { group: "g", types: "counted" }, ({ data }, { publish }) => {
  publish("counted", data.toFixed());
  // @ts-expect-error: the output again
  publish("counted", data);
});

const db = collections(topic, {
  todos: z.object({ id: z.string(), done: z.boolean().default(false) }),
  flags: { schema: v.boolean(), type: "flag" },
});
same<typeof db.state.todos, ReadonlyMap<string, { id: string; done: boolean }>>();
db.insert("todos", { id: "a" });
// @ts-expect-error: another collection's value
db.transaction((changes) => changes.update("todos", true));
// @ts-expect-error: no such collection
db.delete("todo", "a");
