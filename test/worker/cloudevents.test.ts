import { CloudEvent, emitterFor, HTTP, httpTransport } from "cloudevents";
import { describe, expect, test } from "vitest";
import { httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, serve } from "./serve.ts";

const server = await serve();
const ATTRIBUTES = { type: "order.placed", source: "/shop", subject: "a b", partitionkey: "k", region: "eu" };
const BINARY = { "ce-specversion": "1.0", "ce-id": "1", "ce-source": "/s", "ce-type": "t" };
const STRUCTURED = { "content-type": "application/cloudevents+json" };

/** Publishes, and gives the events that were stored. */
async function stored(body, headers) {
  const topic = httpTopic(server);
  await topic.ok("POST", "/events", body, headers);
  return topic.readAll();
}

describe.each(["structured", "binary"])("the SDK's %s mode", (mode) => {
  test.each([
    ["an object", { data: { total: 5, name: "Zoë" } }],
    ["a string", { data: "hello, wörld" }],
    ["text", { data: "a\r\nb", datacontenttype: "text/plain" }],
    ["nothing", {}],
  ])("carries %s, and the SDK takes it back", async (_, content) => {
    const sent = new CloudEvent({ ...ATTRIBUTES, ...content });
    const { headers, body } = HTTP[mode](sent);
    const [event] = await stored(body, headers);
    expect(event).toMatchObject({ ...ATTRIBUTES, ...content, id: sent.id, time: sent.time });
    const received = HTTP.toEvent({ headers: STRUCTURED, body: JSON.stringify(event) });
    expect(received.validate()).toBe(true);
    expect(received.data).toEqual(content.data);
  });

  test.each(["application/octet-stream", undefined])("carries bytes as data_base64 (%s)", async (datacontenttype) => {
    const data = Uint8Array.of(1, 0, 255, 128, 10);
    const { headers, body } = HTTP[mode](new CloudEvent({ ...ATTRIBUTES, datacontenttype, data }));
    const [event] = await stored(body, headers);
    expect([event.data_base64, event.data]).toEqual([Buffer.from(data).toString("base64"), undefined]);
  });
});

describe("the SDK's emitter", () => {
  async function emitted(content, options = undefined) {
    const topic = httpTopic(server);
    const emit = emitterFor(httpTransport(`${topic.url}/events`), options);
    const { body } = await emit(new CloudEvent({ ...ATTRIBUTES, ...content }));
    return { answer: JSON.parse(body), events: await topic.readAll() };
  }

  test("sends large data at its defaults", async () => {
    const data = { text: "Köln 🎉".repeat(30_000) };
    expect((await emitted({ data })).events).toMatchObject([{ ...ATTRIBUTES, data }]);
  });

  test("is refused a header in Latin-1, which the platform cannot read, and structured mode carries it", async () => {
    const content = { subject: "Köln", data: { n: 1 } };
    expect(await emitted(content)).toMatchObject({
      answer: { code: "invalid_event", detail: expect.stringMatching(/ce-subject.*structured mode/) },
      events: [],
    });
    expect((await emitted(content, { mode: "structured" })).events).toMatchObject([content]);
    expect((await emitted({ ...content, subject: encodeURIComponent("Köln") })).events).toMatchObject([content]);
  });
});

test("a batch is stored in order, all or not at all", async () => {
  const topic = httpTopic(server);
  const batch = [1, 2, 3].map((n) => new CloudEvent({ ...ATTRIBUTES, data: { n } }));
  const headers = { "content-type": "application/cloudevents-batch+json" };
  const refused = await topic.request("POST", "/events", [...batch, { type: "t" }], headers);
  expectProblem(refused, 400, "invalid_event", /CloudEvent 4 lacks specversion, id, source/);
  await topic.ok("POST", "/events", batch, headers);
  expect((await topic.readAll()).map(({ id }) => id)).toEqual(batch.map(({ id }) => id));
});

test("binary mode decodes its headers, keeps numbers exact, and refuses what is broken", async () => {
  const json = { ...BINARY, "content-type": "application/json" };
  const topic = httpTopic(server);
  const headers = { ...json, "ce-subject": "Euro%20%E2%82%AC", "ce-rate": "5%", "ce-said": '"a \\"b\\""' };
  await topic.ok("POST", "/events", '{\r\n "n": 18446744073709551615\r\n}', headers);
  const { text, body } = await topic.request("GET", "/events");
  expect(body.events).toMatchObject([{ subject: "Euro €", rate: "5%", said: 'a "b"' }]);
  expect(text).toContain('"n": 18446744073709551615');
  expectProblem(await topic.request("POST", "/events", '{"n":', json), 400, "invalid_json");
  expectProblem(
    await topic.request("POST", "/events", "1", { "ce-specversion": "1.0" }),
    400,
    "invalid_event",
    /lacks id/,
  );
});

describe("the same source and id", () => {
  test("is stored once and answered with the first offset, in one batch too", async () => {
    const topic = httpTopic(server);
    const event = (source, id, data) => ({ type: "t", source, id, data });
    const [first] = await topic.publish(event("/a", "1", 1));
    const offsets = await topic.publish([event("/a", "1", 2), event("/b", "1", 3), event("/b", "1", 4)]);
    expect(offsets).toEqual([first, offsets[1], offsets[1]]);
    expect(dataOf(await topic.readAll())).toEqual([1, 3]);
  });

  test("is stored again once the window of 24 hours has passed", async () => {
    const topic = httpTopic(server);
    const [first] = await topic.publish({ type: "t", id: "1" });
    const age = (minutes) => server.sql(topic.name, "UPDATE ids SET time = time - ?", minutes * 60_000);
    await age(24 * 60 - 5);
    expect(await topic.publish({ type: "t", id: "1" })).toEqual([first]);
    await age(5);
    expect(await topic.publish({ type: "t", id: "1" })).not.toEqual([first]);
  });

  test("takes no room for long after its window", async () => {
    const topic = httpTopic(server);
    const withIds = (prefix, length) => Array.from({ length }, (_, n) => ({ type: "t", id: `${prefix}${n}` }));
    await topic.publish(withIds("a", 200));
    await server.sql(topic.name, "UPDATE ids SET time = 0");
    await topic.publish(withIds("b", 10_000));
    expect(await server.sql(topic.name, "SELECT count(*) AS n FROM ids")).toEqual([{ n: 10_000 }]);
  });
});

describe("bodies as people send them", () => {
  const events = [
    { type: "a", data: "Zoë\n{1}" },
    { type: "b", data: { n: [2] } },
  ];
  const array = JSON.stringify(events);
  const lines = events.map((event) => JSON.stringify(event));
  const pretty = (value) => JSON.stringify(value, null, 2).replaceAll("\n", "\r\n");
  const FORM = "application/x-www-form-urlencoded";

  test.each([
    ["a byte-order mark", `\ufeff${array}`, "application/json"],
    ["upper case and a quoted charset", array, 'Application/JSON; Charset="UTF-8"'],
    ["Latin-1, declared", Buffer.from(array, "latin1"), "application/json; charset=iso-8859-1"],
    ["UTF-16, as PowerShell saves it", Buffer.from(`\ufeff${array}`, "utf16le"), "application/json"],
    ["UTF-16BE with no mark", Buffer.from(array, "utf16le").swap16(), "application/json"],
    ["indented, with CRLF", `\r\n${pretty(events)}\r\n`, "application/json"],
    ["NDJSON with CRLF and blank lines", `${lines.join("\r\n\r\n")}\r\n`, "application/x-ndjson"],
    ["NDJSON that is called JSON", lines.join("\n"), "application/json"],
    ["NDJSON files joined, each with its mark", lines.map((line) => `\ufeff${line}\n`).join(""), "application/jsonl"],
    ["what jq prints", events.map(pretty).join("\n"), "application/json"],
    ["curl -d", array, FORM],
    ["curl -d @file, which drops the line breaks of NDJSON", lines.join(""), FORM],
    ["fetch with a string", array, "text/plain;charset=UTF-8"],
    ["no content type", Buffer.from(array), undefined],
  ])("%s", async (_, body, type) => {
    expect(await stored(body, type && { "content-type": type })).toMatchObject(events);
  });

  test.each([
    ['{"n":1}', FORM, { data: { n: 1 } }],
    ["a=1", FORM, { data_base64: btoa("a=1") }],
    ["\ufeff[1]", "APPLICATION/LD+JSON", { data: [1] }],
    ["null", "application/json", { data: null }],
    [Buffer.from("é", "latin1"), "text/csv; charset=latin1", { data: "é" }],
    [Buffer.from("é", "latin1"), "text/csv", { data_base64: "6Q==" }],
  ])("binary mode with %s as %s", async (body, type, content) => {
    expect(await stored(body, { ...BINARY, "content-type": type })).toMatchObject([content]);
  });
});
