import { once } from "node:events";
import { request as post } from "node:http";
import { text as textOf } from "node:stream/consumers";
import { describe, expect, test } from "vitest";
import {
  MAX_BODY_BYTES,
  MAX_EVENT_BYTES,
  MAX_FRAME_BYTES,
  MAX_FRAME_EVENTS,
  PAGE_BYTES,
} from "../../src/protocol/limits.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, numbered, SECRET, serve, streamOf, tokenFor } from "./serve.ts";

const FULL_BYTES = 12_000_000;
/** Cloudflare's bound on a row, which a local workerd does not enforce. */
const ROW_BYTES = 2_000_000;
const server = await serve({ TIDELOG_SECRET: SECRET, TIDELOG_MAX_BYTES: `${FULL_BYTES}` });
const [ann, bob] = await Promise.all(["ann", "bob"].map((subject) => tokenFor(subject, { admin: ["**"] })));
const fresh = () => httpTopic(server, freshTopic(), ann);
const sized = (count, data) => Array.from({ length: count }, () => ({ type: "t", data }));

describe("the rate limit", () => {
  test("holds for each subject, says how long to wait, and outlasts hibernation", async () => {
    const topic = fresh();
    await topic.configure({ rateLimit: { limit: 3, per: "3h" } });
    await topic.publish(numbered(2));
    expectProblem(await topic.request("POST", "/events", numbered(2)), 429, "rate_limited", /3 events per 3h/);
    await topic.publish(numbered(1, 2));
    await server.evict(topic.name);
    const refused = await topic.request("POST", "/events", numbered(1));
    expectProblem(refused, 429, "rate_limited");
    expect(Number(refused.headers.get("retry-after")) / 3600).toBeCloseTo(1, 1);
    const stream = streamOf(server, topic.name, ann);
    expectProblem(await stream.request("POST", { "content-type": "application/json" }, "1"), 429, "rate_limited");
    await httpTopic(server, topic.name, bob).publish(numbered(1, 3));
    expect(dataOf(await topic.readAll())).toEqual([0, 1, 2, 3]);
  });

  test("takes the start of a frame and holds back the rest, which passes after the wait", async () => {
    const topic = fresh();
    await topic.configure({ rateLimit: { limit: 2, per: "2s" } });
    using socket = await topic.socket();
    const send = async () => (await socket.call({ op: "publish", producer: "p", seq: 1 }, numbered(3))).result.outcomes;
    const [taken, held] = await send();
    expect([taken.count, held]).toMatchObject([2, { count: 1, error: { code: "rate_limited", retryable: true } }]);
    const due = Date.now() + held.error.retryAfter;
    await expect.poll(() => Date.now()).toBeGreaterThan(due);
    expect((await send()).filter(({ error }) => error)).toEqual([]);
    expect(dataOf(await topic.readAll())).toEqual([0, 1, 2]);
    // So short a limit has no row, and the producer's numbers are in the log.
    expect(await server.sql(topic.name, "SELECT name FROM sqlite_master WHERE name = 'producers'")).toEqual([]);
  });
});

test("a full database refuses appends, serves reads and repeats, and takes more once retention has made room", async () => {
  const topic = fresh();
  const [first] = await topic.publish({ type: "t", id: "first" });
  await server.ask("together", topic.name, [{ size: 500_000, count: FULL_BYTES / 500_000 }]);
  const refused = await topic.request("POST", "/events", numbered(1));
  expectProblem(refused, 507, "storage_full", /Reads still work/);
  expect(refused.body.retryable).toBe(true);
  expect(await topic.publish({ type: "t", id: "first" })).toEqual([first]);
  expect((await topic.read({ limit: 1 })).next).toBe(first);
  await topic.configure({ retention: { count: 1 } });
  await expect.poll(async () => (await topic.request("POST", "/events", numbered(1))).status).toBe(200);
});

describe("an object in trouble", () => {
  const failing = (topic, fault, ...request) => topic.request(...request, { "test-fault": JSON.stringify(fault) });

  test("refuses appends past its queue, and stores the others", async () => {
    const topic = fresh();
    const answers = await server.ask("together", topic.name, Array(5).fill({ size: 500_000, count: 8 }));
    expect(answers.map(({ error }) => error?.code ?? "ok")).toEqual(["ok", "ok", "ok", "ok", "overloaded"]);
    expect((await topic.info()).events).toBe(32);
  });

  test("that the platform calls overloaded is a retryable 503, and is left alone", async () => {
    const answer = await failing(
      fresh(),
      { failures: 1, overloaded: true, retryable: true },
      "GET",
      "/events",
      undefined,
    );
    expectProblem(answer, 503, "overloaded");
    expect([answer.body.retryable, answer.headers.get("retry-after"), answer.headers.get("test-calls")]).toEqual([
      true,
      "1",
      "1",
    ]);
  });

  test.each(["retryable", "durableObjectReset"])(
    "that has restarted (%s) is asked again for a read, and not for an append",
    async (mark) => {
      const topic = fresh();
      const fault = { failures: 2, [mark]: true };
      expect((await failing(topic, fault, "GET", "/events", undefined)).status).toBe(200);
      const append = await failing(topic, fault, "POST", "/events", numbered(1));
      expectProblem(append, 503, "unavailable", /may or may not/);
      expect(append.headers.get("test-calls")).toBe("1");
    },
  );

  test("with a fault of another kind gives none of it away", async () => {
    const answer = await failing(fresh(), { failures: 1 }, "GET", "/events", undefined);
    expectProblem(answer, 500, "internal");
    expect(answer.text).not.toMatch(/secret|stack|\.js/);
  });
});

test.each([
  ["by its length", { "content-length": 10 * MAX_BODY_BYTES }, 1],
  ["as it streams in", {}, MAX_BODY_BYTES + 1],
])("a body that is too large is refused %s, before it has ended", async (_, length, sent) => {
  const upload = post(`${fresh().url}/events`, {
    method: "POST",
    headers: { authorization: `Bearer ${ann}`, ...length },
  });
  upload.on("error", () => {});
  upload.write(Buffer.alloc(sent, " "));
  const [response] = await once(upload, "response");
  expect(response.statusCode).toBe(413);
  if (sent > 1) expect(JSON.parse(await textOf(upload.end() && response)).code).toBe("too_large");
  upload.destroy();
});

describe("production's bounds", () => {
  const largest = async (topic, measure, table) =>
    (await server.sql(topic.name, `SELECT max(length(CAST(${measure} AS BLOB))) AS size FROM ${table}`))[0].size;

  test("no row, frame or page is too large, however wide the characters", async () => {
    const topic = fresh();
    using socket = await topic.socket();
    const sizes = [];
    socket.socket.addEventListener("message", ({ data }) => sizes.push(Buffer.byteLength(data)));
    await socket.call({ op: "listen" });
    await topic.publish(sized(1300, "語".repeat(1000)));
    await expect.poll(() => socket.events().length).toBe(1300);
    await topic.publish(sized(3, "語".repeat(MAX_EVENT_BYTES / 3 - 10)));
    await expect.poll(() => socket.events().length).toBe(1303);
    expect(await largest(topic, "body", "log")).toBeLessThan(ROW_BYTES / 2);
    expect(Math.max(...sizes)).toBeLessThan(MAX_FRAME_BYTES);
    const { text, body } = await topic.request("GET", "/events?limit=10000");
    expect([body.upToDate, Buffer.byteLength(text) < 2 * PAGE_BYTES]).toEqual([false, true]);
  });

  test("the largest append of text is cut into rows, between characters", async () => {
    const topic = fresh();
    const stream = streamOf(server, topic.name, ann);
    const text = "語".repeat(MAX_BODY_BYTES / 3);
    await stream.request("PUT", { "content-type": "text/plain" }, text);
    expect(await largest(topic, "body", "log")).toBeLessThanOrEqual(MAX_EVENT_BYTES);
    let read = "";
    for (let offset = "-1", done = false; !done; ) {
      const { headers, text: piece } = await stream.read(`?offset=${offset}`);
      [read, offset, done] = [read + piece, headers.get("stream-next-offset"), headers.has("stream-up-to-date")];
    }
    expect(read === text).toBe(true);
  });

  test("a producer that never settles, with a fate for each event, has a bounded row", async () => {
    const topic = fresh();
    using socket = await topic.socket();
    const lines = Array.from({ length: MAX_FRAME_EVENTS }, (_, n) => (n % 2 ? "x" : { type: "t" }));
    const sizes = [];
    for (let frame = 0; frame < 10; frame++) {
      await socket.call({ op: "publish", producer: "p", seq: 1e15 + frame * MAX_FRAME_EVENTS }, lines);
      if (frame > 7) sizes.push(await largest(topic, "mark", "producers"));
    }
    expect(sizes[1] / sizes[0]).toBeLessThan(1.01);
    expect(sizes[1]).toBeLessThan(ROW_BYTES / 4);
  });
});
