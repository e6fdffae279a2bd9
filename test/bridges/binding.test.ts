import { Kafka } from "cloudevents";
import * as fc from "fast-check";
import { expect, test } from "vitest";
import { decode, encode, KAFKA_BINDING } from "../../src/node/bridge/brokers/binding.ts";
import { NATS_BINDING } from "../../src/node/bridge/brokers/nats-message.ts";

const POSITION = { id: "7", source: "broker" };
const EVENT = { specversion: "1.0", id: "a", source: "/shop", type: "order.placed" };

const read = (body, headers = {}, binding = KAFKA_BINDING) =>
  decode({ headers: Object.entries(headers), body: Buffer.from(body) }, binding, POSITION).event;

const text = fc.string({ unit: "binary", minLength: 1 });
const events = fc
  .tuple(
    fc.record({ id: text, type: text, subject: text, partitionkey: text, dataversion: fc.nat() }),
    fc.oneof(
      fc.constant({}),
      fc.jsonValue().map((data) => ({ data: JSON.parse(JSON.stringify(data)), datacontenttype: "application/json" })),
      fc.string({ unit: "binary" }).map((data) => ({ data, datacontenttype: "text/plain" })),
      fc.string().map((data) => ({ data: `<a>${data}</a>`, datacontenttype: "application/xml" })),
      fc
        .uint8Array()
        .map((bytes) => ({ data_base64: Buffer.from(bytes).toString("base64"), datacontenttype: "image/png" })),
    ),
  )
  .map(([attributes, data]) => ({ ...EVENT, ...attributes, ...data }));

test.each([
  ["Kafka", "binary", KAFKA_BINDING],
  ["NATS", "binary", NATS_BINDING],
  ["NATS", "structured", NATS_BINDING],
])("any event comes back from %s in %s mode", async (_, mode, binding) => {
  const comesBack = (event) => {
    expect(decode(encode({ event }, binding, mode), binding, POSITION).event).toEqual(event);
  };
  await fc.assert(fc.property(events, comesBack), { seed: 11, numRuns: 300 });
});

test("the CloudEvents SDK reads what is written for Kafka", () => {
  const { headers, body } = encode({ event: { ...EVENT, data: { total: 5 } } }, KAFKA_BINDING, "binary");
  const value = `${Buffer.from(body)}`;
  const message = { headers: Object.fromEntries(headers), key: "", value, body: value };
  expect(Kafka.toEvent(message)).toMatchObject({ ...EVENT, data: { total: 5 } });
});

test("NATS header values are percent-encoded, and quoted ones are read", () => {
  expect(NATS_BINDING.escape('5 € "%"\r\n')).toBe("5%20%E2%82%AC%20%22%25%22%0D%0A");
  expect(read("1", { "CE-Subject": '"a \\"b\\" %e2%82%ac"' }, NATS_BINDING).subject).toBe('a "b" €');
  expect(() => read("1", { "ce-subject": "%C0%A0" }, NATS_BINDING)).toThrow("not percent-encoded UTF-8");
});

test("a message that is no CloudEvent is named by its position, and its body is taken for what it is", () => {
  expect(read('{"a":1}')).toEqual({ specversion: "1.0", ...POSITION, type: "message", data: { a: 1 } });
  expect(read("high tide")).toMatchObject({ data: "high tide", datacontenttype: "text/plain" });
  expect(read("1", { "Content-Type": "application/avro" })).toMatchObject({ data_base64: "MQ==" });
  expect(read(JSON.stringify({ ...EVENT, data: 1 }))).toEqual({ ...EVENT, data: 1 });
});

test("headers that are not attributes come back, repeated and binary ones too", () => {
  const headers = [
    ["X-Tag", "a"],
    ["X-Tag", "b"],
    ["signature", Uint8Array.of(0xde, 0xad, 0xff)],
  ];
  const message = decode({ headers, body: undefined }, KAFKA_BINDING, POSITION);
  expect(encode(message, KAFKA_BINDING, "binary").headers.slice(0, 3)).toEqual(headers);
});

test("a publisher cannot pass its data off as the event", () => {
  const forged = { ...EVENT, authid: "admin" };
  const event = { ...EVENT, authid: "guest", datacontenttype: "application/cloudevents+json", data: forged };
  expect(decode(encode({ event }, KAFKA_BINDING, "binary"), KAFKA_BINDING, POSITION).event).toEqual(event);
});
