import { describe, expect, test } from "vitest";
import { MAX_DEPTH, MAX_EVENT_BYTES, MAX_READ_TYPES, MAX_REQUEST_EVENTS } from "../../src/protocol/limits.ts";
import { START } from "../../src/protocol/offset.ts";
import { httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, JSON_BODY, numbered, serve, streamOf } from "./serve.ts";

const server = await serve();
const nested = (levels) => "[".repeat(levels) + "]".repeat(levels);

describe("publish and read", () => {
  test("an event comes back as a CloudEvent, with the offset that its publisher got", async () => {
    const topic = httpTopic(server, "shop/orders é");
    const [offset] = await topic.publish({ type: "order.placed", data: { id: "a" }, key: "a", subject: "s" });
    expect(offset).toMatch(/^\d{16}_0{15}1$/);
    expect(await topic.read()).toEqual({
      events: [
        {
          offset,
          specversion: "1.0",
          id: expect.any(String),
          source: "/shop/orders%20%C3%A9",
          time: expect.stringMatching(/^\d{4}-.*Z$/),
          type: "order.placed",
          subject: "s",
          partitionkey: "a",
          data: { id: "a" },
        },
      ],
      next: offset,
      upToDate: true,
    });
  });

  test("pages of any size give each event once, in order", async () => {
    const topic = httpTopic(server);
    const offsets = [];
    for (const from of [0, 10, 20]) offsets.push(...(await topic.publish(numbered(10, from))));
    for (const limit of [1, 7, 10, 30, 31]) {
      const events = await topic.readAll({ limit });
      expect(events.map(({ offset, data }) => [offset, data])).toEqual(offsets.map((offset, n) => [offset, n]));
    }
    expect(dataOf(await topic.readAll({ after: offsets[26] }))).toEqual([27, 28, 29]);
    expect(await topic.read({ after: "now" })).toEqual({ events: [], next: offsets[29], upToDate: true });
    expect(await topic.readAll({ after: START })).toHaveLength(30);
  });

  test("filters by type pattern and key, and keeps each event's own offset", async () => {
    const topic = httpTopic(server);
    const types = ["a.x", "b.x", "a.y.z", "a.y", "b"];
    const offsets = await topic.publish(types.map((type, data) => ({ type, data, key: `k${data % 2}` })));
    expect((await topic.readAll({ type: "a.*", limit: 1 })).map((e) => e.offset)).toEqual([offsets[0], offsets[3]]);
    expect(dataOf((await topic.ok("GET", "/events?type=a.y.**&type=b")).events)).toEqual([2, 3, 4]);
    expect(dataOf(await topic.readAll({ key: "k0", type: "a.**" }))).toEqual([0, 2]);
    expect(await topic.read({ type: "c" })).toEqual({ events: [], next: offsets[4], upToDate: true });
  });

  test("a pattern that is costly to match ends a page early, and the next pages still find every match", async () => {
    const topic = httpTopic(server);
    const long = "a.".repeat(500);
    await topic.publish(Array.from({ length: 100 }, (_, n) => ({ type: `${long}${n}`, data: n })));
    const type = `**.${long.slice(500)}99`;
    expect(await topic.read({ type })).toMatchObject({ events: [], upToDate: false });
    expect(dataOf(await topic.readAll({ type }))).toEqual([99]);
  });

  test("since goes by the time of the append, whatever the event says", async () => {
    const topic = httpTopic(server);
    await topic.publish({ type: "t", data: 1, time: "2999-01-01T00:00:00Z" });
    const since = Date.now() + 5;
    await expect.poll(() => Date.now()).toBeGreaterThan(since + 5);
    await topic.publish({ type: "t", data: 2, time: "1999-01-01T00:00:00Z" });
    expect(dataOf(await topic.readAll({ since: new Date(since).toISOString() }))).toEqual([2]);
  });

  test("64-bit integers, long decimals and odd text come back as they went in, by every way out", async () => {
    const topic = httpTopic(server);
    const data = String.raw`{"big":18446744073709551615,"low":-9223372036854775808,"pi":3.14159265358979323846264338327950,"e":1E400,"z":-0.0,"s":"a,\n\"]}\\\ud800😀","__proto__":1}`;
    using socket = await topic.socket();
    const frames = [];
    socket.socket.addEventListener("message", (message) => frames.push(message.data));
    await socket.call({ op: "listen" });
    await topic.publish(
      `[{"type":"plain","data":${data}},\n{"type":"taken apart","key":"k","authid":"x","data":${data}}]`,
    );
    await socket.call({ op: "publish", producer: "p", seq: 1 }, [`{"type":"framed","data":${data}}`]);
    await expect.poll(() => socket.events()).toHaveLength(3);
    const texts = [frames.join(""), (await streamOf(server, topic.name).read()).text];
    for (const query of ["", "?type=**", "?format=pages"])
      texts.push((await topic.request("GET", `/events${query}`)).text);
    expect(texts.map((text) => text.split(`"data":${data}`).length - 1)).toEqual([3, 3, 3, 3, 3]);
  });

  test("a message that is not an event has the type message", async () => {
    const topic = httpTopic(server);
    await streamOf(server, topic.name).request("PUT", JSON_BODY, '[{"type":"mine"},7,null]');
    const events = await topic.readAll({ type: "message" });
    expect(events.map(({ type, data }) => [type, data])).toEqual(
      [{ type: "mine" }, 7, null].map((d) => ["message", d]),
    );
  });

  test("a publisher cannot set offset", async () => {
    const topic = httpTopic(server);
    const [offset] = await topic.publish({ type: "t", offset: "mine" });
    expect((await topic.readAll())[0].offset).toBe(offset);
  });

  test("reading and listening store nothing for a topic that does not exist", async () => {
    const topic = httpTopic(server);
    expect(await topic.read()).toEqual({ events: [], next: START, upToDate: true });
    using socket = await topic.socket();
    expect((await socket.call({ op: "listen" })).result).toEqual({ tail: START });
    expectProblem(await topic.request("GET"), 404, "not_found");
    expect(await server.sql(topic.name, "SELECT name FROM sqlite_master WHERE substr(name, 1, 1) != '_'")).toEqual([]);
    await topic.publish(numbered(1));
    await expect.poll(() => dataOf(socket.events())).toEqual([0]);
  });

  test("a read with wait answers when an event arrives, or empty when the time is up", async () => {
    const topic = httpTopic(server);
    const [after] = await topic.publish(numbered(1));
    expect(await topic.read({ after, wait: "50ms" })).toEqual({ events: [], next: after, upToDate: true });
    const waiting = topic.read({ after, wait: "15s", format: "pages" });
    await expect.poll(async () => (await topic.info()).sockets).toBe(1);
    await topic.publish(numbered(1, 1));
    expect(dataOf((await waiting).pages[0].events)).toEqual([1]);
  });

  test("appends that arrive together share one row, and a bad one harms no other", async () => {
    const topic = httpTopic(server);
    const answers = await server.ask("together", topic.name, [
      { count: 2 },
      { line: '{"type":"t","partitionkey":"k","expectedversion":1}' },
      { count: 3 },
    ]);
    expect(answers.map(({ result, error }) => error?.code ?? result.offsets.length)).toEqual([2, "not_enabled", 3]);
    expect(await server.sql(topic.name, "SELECT count FROM log")).toEqual([{ count: 5 }]);
  });

  test("health asks an object", async () => {
    expect(await (await fetch(`${server.url}/health`)).json()).toEqual({ status: "ok" });
    const headers = { "test-fault": '{"failures":9,"retryable":true}' };
    expect((await fetch(`${server.url}/health`, { headers })).status).toBe(503);
  });
});

describe("a Worker of one's own", () => {
  test("publishes through the binding, once for an id", async () => {
    const topic = httpTopic(server);
    const first = await server.ask("publish", topic.name, "a", { n: 1 }, { key: "k" });
    const second = await server.ask("publish", topic.name, "b", 2, { id: "mine" });
    expect(await server.ask("publish", topic.name, "b", 2, { id: "mine" })).toEqual(second);
    expect(await topic.readAll()).toMatchObject([
      { ...first, type: "a", data: { n: 1 }, partitionkey: "k" },
      { ...second, id: "mine", data: 2 },
    ]);
  });

  test.each([
    [{ topics: { "a/*": { retention: { age: "soon" } } } }, /retention\.age/],
    [{ origins: "https://app.test" }, /origins must be a list/],
    [{ authorize: { "**": true } }, /authorize must be hooks/],
    [{ authorize: null }, /authorize must be hooks/],
    [{ topics: [{ compaction: true }] }, /topics must be settings by topic glob/],
    [{ origin: ["https://app.test"] }, /no "origin" here; there is .*origins/],
  ])("is stopped at its start by the options %j", async (options, why) => {
    expect((await server.ask("create", options)).threw.message).toMatch(why);
  });

  test("cannot run an object that it reached by its id as a topic with no name", async () => {
    const topic = httpTopic(server);
    expect((await server.ask("byId", topic.name)).threw.message).toMatch(/by its name/);
    await topic.publish(numbered(1));
    expect((await topic.info()).name).toBe(topic.name);
  });

  test("gets coded errors", async () => {
    expect((await server.ask("publish", "a//b", "t")).threw.code).toBe("invalid_topic");
    expect((await server.ask("publish", "a", "")).threw.code).toBe("invalid_event");
  });
});

describe("bad input", () => {
  test.each([
    ["an empty body", "", 400, "invalid_json", /empty/],
    ["cut JSON", '{"type":"t","data":[1,', 400, "invalid_json", /not valid JSON/],
    ["a trailing comma", '[{"type":"t"},]', 400, "invalid_json", /not valid JSON/],
    ["NaN", '{"type":"t","data":NaN}', 400, "invalid_json", /not valid JSON/],
    ["a bad third line", '{"type":"t"}\r\n\r\n{type}\r\n', 400, "invalid_json", /line 3/],
    ["bytes that are not UTF-8", Buffer.from('{"type":"é"}', "latin1"), 400, "invalid_json", /charset/],
    ["a number", "7", 400, "invalid_event", /must be an object/],
    ["no type", { data: 1 }, 400, "invalid_event", /needs a type/],
    ["a bad event in a batch", [{ type: "t" }, { type: 5 }], 400, "invalid_event", /Event 2 of 2.*"type"/],
    ["data outside data", { type: "t", total: { a: 1 } }, 400, "invalid_event", /inside data/],
    ["a bad time", { type: "t", time: "today" }, 400, "invalid_event", /RFC 3339/],
    ["a day that its month lacks", { type: "t", time: "2030-02-29T00:00:00Z" }, 400, "invalid_event", /RFC 3339/],
    ["an hour that no day has", { type: "t", time: "2030-02-01T24:00:00Z" }, 400, "invalid_event", /RFC 3339/],
    ["half a character in a key", { type: "t", key: "\ud800" }, 400, "invalid_event", /whole characters/],
    ["another specversion", { type: "t", specversion: "0.3" }, 400, "invalid_event", /1\.0/],
    ["bad base64", { type: "t", data_base64: "a" }, 400, "invalid_event", /base64/],
    ["data twice", { type: "t", data: 1, data_base64: "AA==" }, 400, "invalid_event", /not both/],
    ["deep data", `{"type":"t","data":${nested(MAX_DEPTH + 1)}}`, 400, "too_deep", /128/],
    ["very deep data", `{"type":"t","data":${nested(200_000)}}`, 400, "too_deep", /128/],
    ["a large event", { type: "t", data: "é".repeat(MAX_EVENT_BYTES / 2) }, 413, "too_large", /512 KiB/],
    ["too many events", numbered(MAX_REQUEST_EVENTS + 1), 413, "too_large", /10000 events/],
    ["a million values, before any is parsed", `[${"x,".repeat(1e6)}`, 413, "too_large", /10000 events/],
    ["a million lines", "1\n".repeat(1e6), 413, "too_large", /10000 events/],
  ])("%s is refused, and nothing is stored", async (_, body, ...problem) => {
    const topic = httpTopic(server);
    expectProblem(await topic.request("POST", "/events", body), ...problem);
    expectProblem(await topic.request("GET"), 404, "not_found");
  });

  test("what is just within each bound is taken", async () => {
    const topic = httpTopic(server);
    await topic.publish(`{"type":"t","data":${nested(MAX_DEPTH)}}`);
    await topic.publish({ type: "t", data: "x".repeat(MAX_EVENT_BYTES - '{"type":"t","data":""}'.length) });
    await topic.publish(numbered(MAX_REQUEST_EVENTS));
    await topic.publish({ type: "t", time: "2028-02-29t23:59:59.999999999-08:00" });
    expect(await topic.publish([])).toEqual([]);
    expect((await topic.info()).events).toBe(MAX_REQUEST_EVENTS + 3);
  });

  test.each([
    ["after=7", "invalid_offset"],
    ["limit=0", "invalid_argument"],
    ["limit=1.5", "invalid_argument"],
    ["since=yesterday", "invalid_argument"],
    ["wait=long", "invalid_argument"],
    ["format=xml", "invalid_argument"],
    ["offset=now", "invalid_argument"],
    ["types=a", "invalid_argument"],
    [Array.from({ length: MAX_READ_TYPES + 1 }, (_, n) => `type=${n}`).join("&"), "invalid_argument"],
  ])("a bad query is refused (%#)", async (query, code) => {
    const topic = httpTopic(server);
    await topic.publish(numbered(1));
    expectProblem(await topic.request("GET", `/events?${query}`), 400, code);
  });

  test.each(["a//b", "/a", "a/../b", "a*", "a\nb", "__ds/x", "é".repeat(129)])("%j is no topic name", async (name) => {
    expectProblem(await httpTopic(server, name).request("POST", "/events", { type: "t" }), 400, "invalid_topic");
  });

  test("a wrong route, method or media type says what would be right", async () => {
    const topic = httpTopic(server);
    expectProblem(await topic.request("GET", "/a/b/c/events"), 404, "not_found", /%2F/);
    const wrong = await topic.request("PATCH", "/events", "{}");
    expectProblem(wrong, 405, "method_not_allowed");
    expect(wrong.headers.get("allow")).toBe("POST, GET");
    for (const headers of [{ "content-type": "application/xml" }, { "content-encoding": "gzip" }]) {
      expectProblem(await topic.request("POST", "/events", "<a/>", headers), 415, "unsupported_media_type");
    }
  });

  test("a stream of bytes takes no events", async () => {
    const topic = httpTopic(server);
    await streamOf(server, topic.name).request("PUT", { "content-type": "text/plain" }, "hello");
    expectProblem(await topic.request("POST", "/events", { type: "t" }), 409, "wrong_content_type");
    expectProblem(await topic.request("GET", "/events"), 409, "wrong_content_type");
  });
});
