import * as fc from "fast-check";
import { expect, test } from "vitest";
import { START } from "../../src/protocol/offset.ts";
import { SOCKET_OPS } from "../../worker/transport/socket/parse-frame.ts";
import { damaged, jsonText, runs, trickyText } from "../protocol/arbitraries.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { numbered, serve, streamOf } from "./serve.ts";

const server = await serve();
const { routes, frames } = await server.ask("table");
const check = (count, ...given) => fc.assert(fc.property(...given), runs(count));
const TIMEOUT = { timeout: 60_000 * Number(process.env.FUZZ_SCALE ?? 1) };
const DEEP = "[".repeat(100_000) + "]".repeat(100_000);

const plausible = fc.constantFrom(
  "0",
  "1",
  "-1",
  "1e308",
  "0.5",
  "true",
  '"a"',
  '"1s"',
  '"start"',
  `"${START}"`,
  `"${START}.${START}"`,
  "[1]",
  '["a"]',
  "{}",
);
/** An object with some of these names, and values of any kind. */
const objectOf = (names, fixed = []) =>
  fc
    .array(fc.tuple(fc.constantFrom(...names.split(" ")), fc.oneof(plausible, jsonText)), { maxLength: 4 })
    .map((members) => `{${[...fixed, ...members.map(([name, value]) => `"${name}":${value}`)]}}`);
const ATTRIBUTES =
  "id source time data data_base64 key partitionkey specversion authid offset expectedversion deliverat x";
const event = objectOf(ATTRIBUTES, ['"type":"t"']);
const OPTIONS =
  "group name types from to max limit wait ids acks member delay key data type seq after settled verbatim tails token nonce id ttl timeout request error expectedVersion schema retention compaction keyed search";
/** Each takes a request by another road. A socket beside the first goes to a relay. */
const KINDS = [
  ["plain", {}],
  ["indexed and relayed", { keyed: true, search: { fields: ["a"] }, socketsPerObject: 1 }],
  ["partitioned", { keyed: true, partitions: 2 }],
];

/** Whatever was thrown at it, the log is still whole events at rising offsets. */
async function expectSound(topic) {
  const events = await topic.readAll();
  const offsets = events.map(({ offset }) => offset);
  const distinct = [...new Set(offsets)];
  expect(offsets).toEqual(offsets[0]?.includes(".") ? distinct : distinct.sort());
  expect(events).toHaveLength((await topic.info()).events);
  for (const { specversion, id, source, type, authid } of events) {
    expect([specversion, typeof id, typeof source, typeof type, authid]).toEqual([
      "1.0",
      "string",
      "string",
      "string",
      undefined,
    ]);
  }
}

test("any data comes back with the text that it had, less its line breaks", TIMEOUT, async () => {
  const topic = httpTopic(server);
  let after = START;
  await check(
    15,
    fc.array(jsonText, { minLength: 1, maxLength: 20 }),
    fc.constantFrom("", '"key":"k",'),
    async (values, key) => {
      await topic.publish(`[${values.map((data) => `{"type":"t",${key}"data":${data}}`)}]`);
      const { text, body } = await topic.request("GET", `/events?after=${after}`);
      expect(body.events).toHaveLength(values.length);
      for (const data of values) expect(text).toContain(`"data":${data.replace(/[\r\n][ \t\r\n]*/g, "")}`);
      after = body.next;
    },
  );
});

test("a damaged body is stored whole or refused as the caller's fault", TIMEOUT, async () => {
  const topic = httpTopic(server);
  await topic.publish(numbered(1));
  const body = damaged(
    fc.oneof(
      event,
      fc.array(event, { maxLength: 3 }).map((events) => `[${events}]`),
    ),
  );
  await check(100, body, async (text) => {
    expect((await topic.request("POST", "/events", text)).status).toBeLessThan(500);
    expect(
      (await streamOf(server, topic.name).request("POST", { "content-type": "application/json" }, text)).status,
    ).toBeLessThan(500);
  });
  await expectSound(topic);
});

test.each(KINDS)("no frame closes the socket or fails inside the server: %s", TIMEOUT, async (_, settings) => {
  const topic = httpTopic(server);
  await topic.configure(settings);
  await topic.publish(numbered(1));
  using _first = await topic.socket();
  using socket = await topic.socket();
  const header = fc
    .tuple(fc.constantFrom(...Object.keys(frames), "publish", ...SOCKET_OPS), fc.nat(999))
    .chain(([op, seq]) =>
      objectOf(OPTIONS, [`"op":"${op}","producer":"p","seq":${seq},"group":"g","id":"i${seq % 4}"`]),
    )
    .map((text) => text.replace(/[\r\n]/g, ""));
  const frame = fc.tuple(header, fc.array(event, { maxLength: 3 })).map((lines) => lines.flat().join("\n"));
  await check(200, fc.oneof(frame, damaged(frame)), async (text) => {
    socket.socket.send(text);
    expect((await socket.call({ op: "unlisten" })).op).toBe("reply");
    expect(socket.frames.splice(0).filter(({ error }) => error?.code === "internal")).toEqual([]);
  });
  await expectSound(topic);
});

test("no query or header of a stream fails inside the server", TIMEOUT, async () => {
  const value = fc.oneof(
    fc.constantFrom(
      "0",
      "1",
      "-1",
      "now",
      "true",
      START,
      "9".repeat(16),
      "text/plain",
      "application/json",
      "/v1/stream/s0",
      "2999-01-01T00:00:00Z",
    ),
    damaged(fc.constant(START)),
    trickyText,
  );
  const pairs = (names) => fc.array(fc.tuple(fc.constantFrom(...names.split(" ")), value), { maxLength: 3 });
  const headers = pairs(
    "content-type stream-seq stream-ttl stream-expires-at stream-closed stream-forked-from stream-fork-offset stream-fork-sub-offset producer-id producer-epoch producer-seq if-none-match",
  ).map((list) => Object.fromEntries(list.map(([name, text]) => [name, text.replace(/[^ -ÿ]/g, "")])));
  const method = fc.constantFrom("PUT", "PUT", "POST", "POST", "GET", "GET", "HEAD", "DELETE");
  await check(
    200,
    method,
    fc.nat(2),
    headers,
    pairs("offset cursor"),
    jsonText,
    async (method, n, headers, query, body) => {
      const url = `${server.url}/v1/stream/s${n}?${new URLSearchParams(query)}`;
      const response = await fetch(url, { method, headers, body: method[0] === "P" ? body : undefined });
      expect(response.status, await response.text()).toBeLessThan(500);
    },
  );
});

const topicRoutes = routes.filter(({ path }) => path.startsWith("/v1/topics"));
async function send({ method, path }, topic, segment, query, body) {
  const filled = path.replace(/:(\w+)(\{[^}]*\})?\??/g, (_, name) =>
    encodeURIComponent(name === "topic" ? topic : segment),
  );
  const response = await fetch(`${server.url}${filled}?${query}`, {
    method,
    body: method[0] === "P" ? body : undefined,
  });
  expect(response.status, `${method} ${filled}: ${await response.text()}`).not.toBe(500);
}

test.each(KINDS)("no route of the access table fails inside the server: %s", TIMEOUT, async (_, settings) => {
  const name = fc.constantFrom(
    ..."after limit type key since format q sort skip until prefix before id name version".split(" "),
  );
  const query = fc.array(
    fc.tuple(
      name,
      fc.oneof(
        plausible.map((text) => text.replaceAll('"', "")),
        trickyText,
      ),
    ),
    { maxLength: 2 },
  );
  const segment = fc.oneof(fc.constant("a"), trickyText);
  // A long wait is no fault, so none is asked for.
  const body = damaged(objectOf(OPTIONS.replace(" wait", "")));
  const topic = httpTopic(server);
  const prepare = async () => {
    await topic.configure(settings);
    await topic.request("POST", "/events", numbered(2));
    await topic.request("PUT", "/groups/a", { from: "start" });
  };
  await prepare();
  await check(120, fc.constantFrom(...topicRoutes), segment, query, body, async (route, segment, query, body) => {
    await send(route, topic.name, segment, new URLSearchParams(query), body);
    if (route.method === "DELETE") await prepare();
  });
});

test("any search is answered, or refused as the caller's fault", TIMEOUT, async () => {
  const topic = httpTopic(server);
  await topic.configure({ search: { fields: ["a"] } });
  await topic.publish([1, "a", ["a", 1], null].map((a) => ({ type: "t", key: "a", data: { a } })));
  const name = fc.constantFrom(..."q q sort limit skip until type key data.a data.b data.".split(" "));
  const value = fc.oneof(fc.constantFrom("a", "0", "1", "data.a", "-data.a", "relevance", START), trickyText);
  await check(100, fc.array(fc.tuple(name, damaged(value)), { maxLength: 3 }), async (query) => {
    const { status, text } = await topic.request("GET", `/search?${new URLSearchParams(query)}`);
    expect(status, text).toBeLessThan(500);
  });
});

test("a topic's name means one topic, and the same by both its addresses", TIMEOUT, async () => {
  const piece = fc.constantFrom(..."a/%?#+\\:;é😀 ", "%2F", "%25", "%2e", "%ff", "{a}");
  const name = fc.string({ unit: piece, maxLength: 5 }).map((text) => `${freshTopic()}${text}z`);
  await check(
    30,
    name.filter((text) => !text.includes("//")),
    async (text) => {
      const path = text.split("/").map(encodeURIComponent).join("/");
      await streamOf(server, path).request("PUT", { "content-type": "application/json" }, "1");
      await httpTopic(server, text).publish(numbered(1));
      expect(await httpTopic(server, text).info()).toMatchObject({ name: text, events: 2 });
    },
  );
});

test("nesting that would overflow a stack is refused on every route", async () => {
  const body = `{"op":"listen","type":"t","data":${DEEP}}`;
  for (const route of topicRoutes.filter(({ method }) => method[0] === "P"))
    await send(route, freshTopic(), "a", "", body);
});
