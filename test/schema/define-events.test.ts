import * as v from "valibot";
import { afterAll, describe, expect, test } from "vitest";
import { z } from "zod";
import { consume, defineEvents, project, schemaRegistry } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { httpTopic } from "../support/http.ts";

const server = await startServer();
const client = server.connect();
afterAll(() => server.close());

function open(definitions, options) {
  const http = httpTopic(server);
  return { http, topic: client.topic(http.name, { schema: defineEvents(definitions, options) }) };
}
const dataOf = async (topic) => (await Array.fromAsync(topic.read())).map(({ data }) => data);
const pathsOf = (error) => error.details.faults.map(({ path }) => path);

const ORDERS = {
  Zod: z.object({ id: z.string(), items: z.array(z.object({ price: z.number() })) }),
  Valibot: v.object({ id: v.string(), items: v.array(v.object({ price: v.number() })) }),
  "async Valibot": v.objectAsync({ id: v.string(), items: v.arrayAsync(v.object({ price: v.number() })) }),
};

describe.each(Object.entries(ORDERS))("with %s", (_, order) => {
  const wrong = { id: 1, items: [{ price: 1 }, { price: "2" }] };
  const right = { id: "a", items: [] };

  test("a publish is checked before it leaves, and names each fault", async () => {
    const { topic, http } = open({ order });
    const error = await topic.publish("order", wrong).catch((error) => error);
    expect([error.code, pathsOf(error)]).toEqual(["schema_violation", ["data.id", "data.items.1.price"]]);
    await expect(topic.enqueue("odrer", right)).rejects.toMatchObject({ code: "schema_violation" });
    await topic.publish("order", right);
    expect(await http.readAll()).toMatchObject([{ data: right, dataversion: 1 }]);
  });

  test("a subscription parks what does not fit, and goes on", async () => {
    const { topic, http } = open({ order });
    await http.publish([
      { type: "order", data: wrong },
      { type: "order", data: right },
    ]);
    const [seen, errors] = [[], []];
    const subscription = topic.subscribe({ from: "start" });
    subscription.on("order", ({ data }) => seen.push(data));
    subscription.lifecycle.on("error", ({ data }) => errors.push(pathsOf(data.error)));
    await subscription.ready;
    subscription.close();
    expect([seen, errors]).toEqual([[right], [["data.id", "data.items.1.price"]]]);
  });
});

describe("versions", () => {
  const paid = {
    version: 3,
    schema: z.object({ cents: z.int(), currency: z.string() }),
    upcasters: [
      { from: 2, upcast: async (data) => Object.assign(data, { currency: "EUR" }) },
      { from: 1, upcast: ({ euros }) => ({ cents: euros * 100 }) },
    ],
  };

  test("old events climb the chain for reads and subscriptions, and the log keeps them as they were", async () => {
    const { topic, http } = open({ paid });
    await http.publish([
      { type: "paid", data: { euros: 1 } },
      { type: "paid", dataversion: 2, data: { cents: 2 } },
    ]);
    await topic.publish("paid", { cents: 3, currency: "USD" });
    const expected = [
      { cents: 100, currency: "EUR" },
      { cents: 2, currency: "EUR" },
      { cents: 3, currency: "USD" },
    ];
    expect(await dataOf(topic)).toEqual(expected);
    const seen = [];
    const subscription = topic.subscribe({ from: "start" });
    subscription.on("paid", ({ data, attributes }) => seen.push([attributes.dataversion, data]));
    await subscription.ready;
    subscription.close();
    expect(seen).toEqual(expected.map((data) => [3, data]));
    expect((await http.readAll()).map(({ dataversion }) => dataversion)).toEqual([undefined, 2, 3]);
  });

  test("a projection folds upcast events, and stops before one from a newer version", async () => {
    const { topic, http } = open({ paid });
    await http.publish([
      { type: "paid", data: { euros: 1 } },
      { type: "paid", dataversion: 4, data: { cents: 1, currency: "EUR" } },
    ]);
    const total = project(topic, { name: "total", initial: 0, reduce: (sum, { data }) => sum + data.cents });
    total.lifecycle.on("error", () => {});
    await expect(total.ready).rejects.toMatchObject({ code: "unknown_version" });
    expect(total.state).toBe(100);
  });

  test("a consumer gets upcast events, and one from a newer version becomes a dead letter", async () => {
    const { topic, http } = open({ paid });
    await http.publish([
      { type: "paid", dataversion: 4, data: { cents: 1, currency: "EUR" } },
      { type: "paid", data: { euros: 1 } },
    ]);
    const seen = [];
    const consumer = consume(topic, { group: "g", from: "start" }, ({ data }) => seen.push(data));
    consumer.lifecycle.on("error", () => {});
    await consumer.ready;
    await expect.poll(() => http.ok("GET", "/groups/g")).toMatchObject({ acked: 1, deadLetters: 1 });
    await consumer.close();
    expect(seen).toEqual([{ cents: 100, currency: "EUR" }]);
  });

  test("an upcaster that changes its argument leaves the stored event alone", async () => {
    const event = { type: "paid", dataversion: 2, data: { cents: 2 } };
    await defineEvents({ paid }).incoming(event);
    expect(event.data).toEqual({ cents: 2 });
  });

  test("an event from a newer version is reported, though its data would fit", async () => {
    const { topic, http } = open({ paid });
    await http.publish({ type: "paid", dataversion: 4, data: { cents: 1, currency: "EUR" } });
    await expect(dataOf(topic)).rejects.toMatchObject({
      code: "unknown_version",
      details: { version: 4, knownVersion: 3 },
    });
  });

  test("an upcaster that throws, or gives the wrong shape, is a violation", async () => {
    const { incoming } = defineEvents({ paid });
    expect(() => incoming({ type: "paid", data: null })).toThrow(/upcaster from version 1 threw/);
    await expect(incoming({ type: "paid", data: { euros: "x" } })).rejects.toThrow(/data\.cents/);
  });

  test.each([
    [[[1]], "no upcaster from version 2"],
    [[[1, 3]], "no upcaster from version 2"],
    [[[1], [2, 1]], "cycle: 1 to 2 to 1"],
    [[[1, 1], [2]], "cycle: 1 to 1"],
    [
      [
        [1, 3],
        [2, 1],
      ],
      "goes down",
    ],
    [[[1], [2], [3]], "from 3 to 4"],
    [[[1], [1, 3], [2]], "two upcasters"],
  ])("the steps %j to version 3 are an error at definition", (steps, cause) => {
    const upcasters = steps.map(([from, to]) => ({ from, to, upcast: (data) => data }));
    expect(() => defineEvents({ paid: { ...paid, upcasters } })).toThrow(cause);
  });
});

test("a transform runs once, for the reader", async () => {
  const { topic, http } = open({
    priced: z.object({ cents: z.number().transform((euros) => euros * 100), at: z.coerce.date() }),
  });
  await topic.publish("priced", { cents: 2, at: new Date(0) });
  expect(await dataOf(topic)).toEqual([{ cents: 200, at: new Date(0) }]);
  expect((await http.readAll())[0].data).toEqual({ cents: 2, at: "1970-01-01T00:00:00.000Z" });
});

test("data that no reader could accept after JSON is refused at once", async () => {
  const { topic } = open({ dated: z.object({ at: z.date() }) });
  await expect(topic.publish("dated", { at: new Date() })).rejects.toThrow(/data\.at/);
});

test("bytes and absent data pass through their schemas", async () => {
  const { topic } = open({ blob: z.instanceof(Uint8Array), ping: v.undefined() });
  await Promise.all([topic.publish("blob", new Uint8Array([1, 2])), topic.publish("ping")]);
  expect(await dataOf(topic)).toEqual([new Uint8Array([1, 2]), undefined]);
});

test("a received type that is not defined passes, unless the definition is strict", async () => {
  const { topic, http } = open({ ping: z.null() });
  await http.publish({ type: "toString", data: 1 });
  expect(await dataOf(topic)).toEqual([1]);
  const strict = client.topic(http.name, { schema: defineEvents({ ping: z.null() }, { strict: true }) });
  await expect(dataOf(strict)).rejects.toMatchObject({ code: "schema_violation" });
});

describe("schemaRegistry", () => {
  test("registers a definition, which the topic then holds other publishers to", async () => {
    const events = defineEvents({
      "order/placed": { schema: ORDERS.Zod, handling: { timeout: "5s" } },
      note: { schema: v.string(), jsonSchema: { type: "string" } },
    });
    const http = httpTopic(server);
    const registry = schemaRegistry(client.topic(http.name));
    await registry.register(events);
    await registry.register(events);
    expect(await registry.list()).toMatchObject([
      { type: "note" },
      { type: "order/placed", handling: { timeout: "5s" } },
    ]);
    const error = await client
      .topic(http.name)
      .publish("order/placed", { id: "a" })
      .catch((error) => error);
    expect(pathsOf(error)).toEqual(["data.items"]);

    const next = defineEvents({ note: { version: 2, schema: z.number(), upcasters: [{ from: 1, upcast: Number }] } });
    await expect(registry.register(next)).rejects.toMatchObject({ code: "incompatible_schema" });
    await registry.register(next, { force: true });
    expect(await registry.get("note", { version: 1 })).toMatchObject({ versions: [1, 2], schema: { type: "string" } });
    await registry.delete("note");
    await expect(registry.get("note")).rejects.toMatchObject({ code: "not_found" });
  });

  test("registers nothing if a type has no JSON Schema, and takes no type that is a dot segment", async () => {
    const { topic } = open({});
    const registry = schemaRegistry(topic);
    await expect(registry.register(defineEvents({ a: z.string(), b: v.string() }))).rejects.toThrow(
      /give it a jsonSchema/,
    );
    await expect(registry.delete("..")).rejects.toMatchObject({ code: "invalid_argument" });
    expect(await registry.list()).toEqual([]);
  });
});
