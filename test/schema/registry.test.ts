import { afterAll, describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { connect, defineEvents, schemaRegistry } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { httpTopic } from "../support/http.ts";

const server = await startServer();
afterAll(() => server.close());

const order = (more = {}, required = ["id", "total"]) => ({
  type: "object",
  properties: { id: { type: "string" }, total: { type: "number", minimum: 0 }, ...more },
  required,
});
const good = { type: "order", data: { id: "a", total: 5 } };
const bad = { type: "order", data: { id: "a", total: "5" } };

async function shop(change = { schema: order() }) {
  const topic = httpTopic(server);
  await topic.ok("PUT", "/schemas/order", change);
  return topic;
}

async function appendToStream(topic, message) {
  const headers = { "content-type": "application/json" };
  const response = await fetch(`${server.url}/v1/stream/${topic.name}`, {
    method: "POST",
    headers,
    body: JSON.stringify(message),
  });
  await response.text();
  return response.status;
}

describe("the append path", () => {
  test("refuses data that does not fit by every way in, and stores none of it", async () => {
    const topic = await shop();
    const cloudEvent = { specversion: "1.0", id: "1", source: "/x", ...bad };
    const binary = { "ce-specversion": "1.0", "ce-id": "1", "ce-source": "/x", "ce-type": "order" };
    const answers = await Promise.all([
      topic.request("POST", "/events", bad),
      topic.request("POST", "/events", [good, bad]),
      topic.request("POST", "/events", { ...bad, deliverAt: "2099-01-01T00:00:00Z" }),
      topic.request("POST", "/events", cloudEvent, { "content-type": "application/cloudevents+json" }),
      topic.request("POST", "/events", bad.data, { ...binary, "content-type": "application/json" }),
      topic.request("POST", "/events", new Uint8Array([1]), { ...binary, "content-type": "image/png" }),
      topic.request("POST", "/events", { type: "order" }),
    ]);
    expect(answers.map(({ status, body }) => `${status} ${body.code}`)).toEqual(Array(7).fill("422 schema_violation"));
    expect(answers[1].body).toMatchObject({ index: 1, eventType: "order", faults: [{ path: "data.total" }] });
    expect(await appendToStream(topic, cloudEvent)).toBe(422);

    using socket = await topic.socket();
    const { result } = await socket.call({ op: "publish", producer: "p", seq: 1 }, [bad, good]);
    expect(result.outcomes.map(({ error }) => error?.code)).toEqual(["schema_violation", undefined]);
    expect((await topic.readAll()).map(({ data }) => data)).toEqual([good.data]);
  });

  test("names the path of each fault once", async () => {
    const items = { type: "array", items: { type: "object", properties: { "a/b é": { type: "integer" } } } };
    const topic = await shop({ schema: { ...order({ items }), additionalProperties: false } });
    const data = { total: -1, items: [{}, { "a/b é": 1.5 }], extra: 1 };
    const { body } = await topic.request("POST", "/events", { type: "order", data });
    expect(body.faults.map(({ path }) => path).sort()).toEqual([
      "data.extra",
      "data.id",
      "data.items.1.a/b é",
      "data.total",
    ]);
    expect(body.detail).toContain("data.id: Required");
  });

  test("keeps the refusal short for an event with a great many faults", async () => {
    const topic = await shop({ schema: { type: "array", items: { type: "string" } } });
    for (const length of [5000, 200_000]) {
      const { status, text } = await topic.request("POST", "/events", { type: "order", data: Array(length).fill(0) });
      expect([status, text.length < 5000, text.includes("data.0")]).toEqual([422, true, true]);
    }
  });

  test("is not held up by a pattern that would backtrack for ever", async () => {
    const topic = await shop({ schema: { pattern: "^(a+)+$" } });
    const { body } = await topic.request("POST", "/events", { type: "order", data: `${"a".repeat(100)}!` });
    expect(body.faults).toEqual([{ path: "data", message: "Does not match the pattern ^(a+)+$" }]);
  });

  test("takes unknown types and plain messages unless the topic is strict", async () => {
    const topic = await shop();
    await topic.publish({ type: "other" });
    expect(await appendToStream(topic, { plain: 1 })).toBe(204);
    await topic.configure({ strict: true });
    const { status, body } = await topic.request("POST", "/events", { type: "constructor" });
    expect([status, body.detail]).toEqual([422, expect.stringContaining("not a registered type")]);
    expect(await appendToStream(topic, good)).toBe(422);
    await topic.publish(good);
    expect(await topic.readAll()).toHaveLength(3);
  });

  test('holds plain messages to the schema of "message", which is how readers see them', async () => {
    const topic = httpTopic(server);
    await topic.ok("PUT", "/schemas/message", { schema: { type: "number" } });
    expect([await appendToStream(topic, "one"), await appendToStream(topic, 1)]).toEqual([422, 204]);
  });

  test("checks each event against its own version, also after a restart of the object", async () => {
    const topic = await shop();
    await topic.ok("PUT", "/schemas/order?force", { version: 2, schema: { type: "string" } });
    await server.evict(topic.name);
    const statusOf = async (dataversion, data) =>
      (await topic.request("POST", "/events", { type: "order", dataversion, data })).status;
    expect([await statusOf(undefined, good.data), await statusOf(2, "a")]).toEqual([200, 200]);
    expect([await statusOf(1, "a"), await statusOf(2, good.data), await statusOf(3, "a")]).toEqual([422, 422, 422]);
  });
});

describe("a change", () => {
  test("that breaks old data or old readers is refused with the reason, unless forced", async () => {
    const topic = await shop();
    const schema = order({ currency: { type: "string" } }, ["id", "currency"]);
    const { status, body } = await topic.request("PUT", "/schemas/order", { version: 2, schema });
    expect([status, body.code]).toEqual([409, "incompatible_schema"]);
    expect(body.reasons).toMatchObject([
      { breaks: "old data", path: "data.currency" },
      { breaks: "old readers", path: "data.total" },
    ]);
    expect(await topic.ok("GET", "/schemas/order")).toMatchObject({ version: 1, schema: order() });
    await topic.ok("PUT", "/schemas/order?force=true", { version: 2, schema });
    expect(await topic.ok("GET", "/schemas/order")).toMatchObject({ version: 2, versions: [1, 2], schema });
    expect((await topic.ok("GET", "/schemas/order?version=1")).schema).toEqual(order());
  });

  test("that is compatible holds from the next append", async () => {
    const topic = await shop();
    const noted = { type: "order", data: { ...good.data, note: 1 } };
    await topic.publish(noted);
    await topic.ok("PUT", "/schemas/order", { schema: order({ note: { type: "string" } }) });
    expect((await topic.request("POST", "/events", noted)).status).toBe(422);
    await topic.ok("DELETE", "/schemas/order");
    await topic.publish(noted);
  });

  test.each([1, 2])("is held against every earlier schema, until a break is forced (version %i)", async (version) => {
    const topic = await shop({ schema: order({ note: { type: "string" } }) });
    await topic.ok("PUT", "/schemas/order", { version, schema: order() });
    const retyped = order({ note: { type: "number" } });
    const { body } = await topic.request("PUT", "/schemas/order", { schema: retyped });
    expect(body).toMatchObject({ version: 1, reasons: [{ path: "data.note" }, { path: "data.note" }] });
    await topic.ok("PUT", "/schemas/order?force", { schema: retyped });
    await topic.ok("PUT", "/schemas/order", { schema: { ...retyped, title: "Order" } });
    await topic.ok("DELETE", "/schemas/order");
    await topic.ok("PUT", "/schemas/order", { schema: { type: "string" } });
    await topic.ok("PUT", "/schemas/order", { schema: { type: "string", title: "Order" } });
  });

  test("is held against the latest hundred schemas only", async () => {
    const topic = await shop({ schema: order({ note: { type: "string" } }) });
    const put = (schema) => topic.request("PUT", "/schemas/order", { schema });
    for (let at = 1; at < 100; at++) await put({ ...order(), title: `${at}` });
    expect((await put(order({ note: { type: "number" } }))).status).toBe(409);
    await put(order());
    expect((await put(order({ note: { type: "number" } }))).status).toBe(200);
  });

  test("is refused with twenty reasons at most", async () => {
    const topic = await shop();
    const schema = order({}, [..."abcdefghijklmnopqrstuvwxyz"]);
    expect((await topic.request("PUT", "/schemas/order", { schema })).body.reasons).toHaveLength(20);
  });

  test("is refused for the thousand and first type", async () => {
    const topic = await shop();
    const more = "WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 998)";
    await server.sql(topic.name, `${more} INSERT INTO schema_types SELECT 't' || i, '{}' FROM n`);
    await server.evict(topic.name);
    await topic.ok("PUT", "/schemas/last", {});
    expect((await topic.request("PUT", "/schemas/more", {})).body.code).toBe("limit_exceeded");
    await topic.ok("PUT", "/schemas/order", { version: 2 });
  });

  test("cannot lower the version, even by force", async () => {
    const topic = await shop({ version: 3, schema: order() });
    const { status, body } = await topic.request("PUT", "/schemas/order?force", { version: 2, schema: order() });
    expect([status, body.currentVersion]).toEqual([409, 3]);
  });

  test("is refused past the hundredth version", async () => {
    const topic = await shop({});
    for (let version = 2; version <= 100; version++) await topic.ok("PUT", "/schemas/order", { version });
    expect((await topic.request("PUT", "/schemas/order", { version: 101 })).body.code).toBe("limit_exceeded");
  });

  test("leaves alone what it leaves out", async () => {
    const topic = await shop();
    const handling = { timeout: "5s", retry: { attempts: 2, delay: "1s" }, quarantineAfter: 2, record: true };
    expect(await topic.ok("PUT", "/schemas/order", { handling })).toMatchObject({ handling, schema: order() });
    await topic.ok("PUT", "/schemas/order", { version: 2 });
    expect(await topic.ok("GET", "/schemas")).toMatchObject({ strict: false, types: [{ version: 2, handling }] });
  });

  test.each([
    [{ schema: { type: "strnig" } }, "schema.type"],
    [{ schema: { properties: { a: { pattern: "(" } } } }, "schema.properties.a.pattern"],
    [{ schema: { required: "id" } }, "schema.required"],
    [{ schema: { $ref: "#/$defs/gone" } }, "not within the schema"],
    [{ schema: { anyOf: [{ $ref: "#" }] } }, "leads back to itself"],
    [{ schema: { $dynamicRef: "#a" } }, "$dynamicRef"],
    [{ schema: { pattern: "(a)\\1" } }, "back-reference"],
    [{ schema: { patternProperties: { "(a{999}){999}": true } } }, "repeats too often"],
    [{ schema: { anyOf: [{ pattern: "a{15000}" }, { pattern: "b{15000}" }] } }, "repeat too often"],
    [{ schema: "object" }, "not a usable JSON Schema"],
    [{ schema: { description: "x".repeat(70_000) } }, "64 KiB"],
    [{ version: 0 }, "version"],
    [{ type: "object" }, 'has no "type"'],
    [{ handling: { timeout: 0 } }, "handling.timeout"],
    [{ handling: { retry: { backoff: "linear" } } }, "retry.backoff"],
  ])("that is malformed is refused, and creates no topic (%#)", async (change, cause) => {
    const topic = httpTopic(server);
    const { status, body } = await topic.request("PUT", "/schemas/order", change);
    expect([[400, 413].includes(status), body.detail]).toEqual([true, expect.stringContaining(cause)]);
    expect(await topic.ok("GET", "/schemas")).toEqual({ strict: false, types: [] });
    expect((await topic.request("GET")).status).toBe(404);
  });
});

test("a type's deduplication window comes before the topic's, whether it is longer or shorter", async () => {
  const keptOf = async (topicWindow, deduplicationWindow) => {
    const topic = await shop({ handling: { deduplicationWindow } });
    await topic.configure({ deduplicationWindow: topicWindow });
    for (const type of ["order", "other", "order", "other"]) await topic.publish({ type, id: type });
    return (await topic.readAll()).map(({ type }) => type);
  };
  expect(await keptOf("1h", 0)).toEqual(["order", "other", "order"]);
  expect(await keptOf(0, "1h")).toEqual(["order", "other", "other"]);
});

test("every partition of a topic enforces its registry", async () => {
  const topic = httpTopic(server);
  await topic.configure({ partitions: 3 });
  await topic.ok("PUT", "/schemas/order", { schema: order() });
  const answers = await Promise.all([..."abcdefghij"].map((key) => topic.request("POST", "/events", { ...bad, key })));
  expect(answers.map(({ status }) => status)).toEqual(Array(10).fill(422));
});

test("a deleted topic has no registry", async () => {
  const topic = await shop();
  await topic.ok("DELETE");
  await topic.publish(bad);
  expect((await topic.request("GET", "/schemas/order")).status).toBe(404);
});

describe("a format", () => {
  const schema = { type: "string", format: "date-time" };
  const naive = { type: "order", data: "2030-01-31T12:00:00" };

  test("refuses nothing until the type asks for that, which later changes keep", async () => {
    const topic = await shop({ schema });
    await topic.publish(naive);
    await topic.ok("PUT", "/schemas/order", { checkFormats: true });
    await topic.ok("PUT", "/schemas/order", { schema: { ...schema, label: "When" } });
    expect((await topic.request("POST", "/events", naive)).status).toBe(422);
    await topic.ok("PUT", "/schemas/order", { checkFormats: false });
    await topic.publish(naive);
  });

  test("is among what register warns of, where it is checked", async () => {
    const topic = await shop({ checkFormats: true });
    const client = connect({ url: server.url });
    onTestFinished(() => client.close());
    const events = defineEvents({
      order: z.url(),
      link: z.url(),
      count: z.object({ list: z.array(z.coerce.number()) }),
      widened: { schema: z.coerce.number(), jsonSchema: { type: ["number", "string"] } },
      note: z.string().optional(),
    });
    const warnings = [];
    const onWarning = ({ type, path, message }) => warnings.push(`${type} ${path}: ${message}`);
    await schemaRegistry(client.topic(topic.name)).register(events, { onWarning });
    expect(warnings).toEqual([
      expect.stringMatching(/^order data: .*checkFormats/),
      expect.stringMatching(/^count data.list.\*: .*coerces/),
      expect.stringMatching(/^note data: .*no data/),
    ]);
    await topic.publish({ type: "link", data: "https://example.com/wiki/Köln?a[]=1" });
  });
});
