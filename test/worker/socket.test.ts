import { describe, expect, test } from "vitest";
import { CLOSE_REFUSED } from "../../src/protocol/frames.ts";
import {
  MAX_EVENT_BYTES,
  MAX_FRAME_BYTES,
  MAX_FRAME_EVENTS,
  ROW_CHARS,
  SOCKET_WINDOW_CHARS,
} from "../../src/protocol/limits.ts";
import { advance, positionOf, START } from "../../src/protocol/offset.ts";
import { SOCKET_OPS } from "../../worker/transport/socket/parse-frame.ts";
import { httpTopic } from "../support/http.ts";
import { dataOf, expectProblem, numbered, serve } from "./serve.ts";

const server = await serve();
const frame = (seq, more = {}) => ({ op: "publish", producer: "p", seq, ...more });
const outcomes = async (socket, ...given) => (await socket.call(...given)).result.outcomes;

describe("the live tail", () => {
  test("all listeners get writers' events in one order, in pages that join up", async () => {
    const topic = httpTopic(server);
    const sockets = await Promise.all([0, 1, 2].map(() => topic.socket()));
    for (const socket of sockets) await socket.call({ op: "listen" });
    await Promise.all(
      sockets.flatMap((socket, writer) =>
        numbered(20, writer * 100).map((event, n) => socket.call(frame(n + 1, { producer: `p${writer}` }), [event])),
      ),
    );
    const log = dataOf(await topic.readAll());
    for (const [writer, socket] of sockets.entries()) {
      await expect.poll(() => dataOf(socket.events())).toEqual(log);
      expect(log.filter((n) => Math.floor(n / 100) === writer)).toEqual(dataOf(numbered(20, writer * 100)));
      const pages = socket.of("page");
      expect(pages.map(({ after }) => positionOf(after))).toEqual([
        0,
        ...pages.slice(0, -1).map((p) => positionOf(p.next)),
      ]);
      socket.close();
    }
    await expect.poll(async () => (await topic.info()).sockets).toBe(0);
  });

  test("the pages of a commit that is larger than a row say which is its last", async () => {
    const topic = httpTopic(server);
    using socket = await topic.socket();
    await socket.call({ op: "listen" });
    await topic.publish(Array(3).fill({ type: "t", data: "x".repeat(ROW_CHARS / 2) }));
    await expect.poll(() => socket.of("page").map(({ more }) => more)).toEqual([true, true, undefined]);
  });

  test("a socket gets pages only between listen and unlisten", async () => {
    const topic = httpTopic(server);
    using socket = await topic.socket();
    const [tail] = await topic.publish(numbered(1, 1));
    expect((await socket.call({ op: "listen" })).result).toEqual({ tail });
    await topic.publish(numbered(1, 2));
    await socket.call({ op: "unlisten" });
    await topic.publish(numbered(1, 3));
    await socket.call({ op: "unlisten" });
    expect(dataOf(socket.events())).toEqual([2]);
  });

  test("a listener is told of a delete, and goes on with the next generation", async () => {
    const topic = httpTopic(server);
    await topic.publish(numbered(1));
    using socket = await topic.socket();
    await socket.call({ op: "listen" });
    await topic.ok("DELETE");
    const [next] = await topic.publish(numbered(1, 5));
    await expect.poll(() => socket.of("page")).toMatchObject([{ next }]);
    expect(socket.of("tail")).toEqual([{ op: "tail", tail: START }]);
  });
});

describe("producers", () => {
  test("a frame that is sent again, by any way and with any overlap, is stored once", async () => {
    const topic = httpTopic(server);
    using socket = await topic.socket();
    const [{ offset }] = await outcomes(socket, frame(1), numbered(3));
    await topic.publish(numbered(1, 99));
    expect(await outcomes(socket, frame(1), numbered(3))).toEqual([{ count: 3, offset, duplicate: true }]);
    const body = [frame(3), ...numbered(3, 2)].map((line) => JSON.stringify(line)).join("\r\n");
    expect((await topic.ok("POST", "/frames", body)).outcomes).toEqual([
      { count: 1, offset: advance(offset, 2), duplicate: true },
      { count: 2, offset: advance(offset, 4) },
    ]);
    const { events } = await topic.read();
    expect(dataOf(events)).toEqual([0, 1, 2, 99, 3, 4]);
    expect(events[5].id).toBe("p-5");
    expect((await topic.request("GET", "/events")).text).not.toContain("\r");
  });

  test("a frame cannot overtake one that was lost", async () => {
    const topic = httpTopic(server);
    using socket = await topic.socket();
    const early = await socket.call(frame(3, { after: 2 }), numbered(1, 2));
    expect(early.error).toMatchObject({ code: "out_of_order", retryable: true });
    await socket.call(frame(1), numbered(2));
    await socket.call(frame(3, { after: 2 }), numbered(1, 2));
    expect(dataOf(await topic.readAll())).toEqual([0, 1, 2]);
  });

  test("a bad event is refused by itself, and again when it is sent again", async () => {
    const topic = httpTopic(server);
    using socket = await topic.socket();
    const lines = [{ type: "a" }, "{oops", { type: "b", data: "x".repeat(MAX_EVENT_BYTES) }, { type: "c" }];
    for (const stored of [undefined, true]) {
      const fates = (await outcomes(socket, frame(1), lines)).map(({ error, duplicate }) => error?.code ?? duplicate);
      expect(fates).toEqual([stored, "invalid_json", "too_large", stored]);
    }
    expect((await topic.readAll()).map(({ type }) => type)).toEqual(["a", "c"]);
  });

  test("refusals with one message and different details stay apart", async () => {
    const topic = httpTopic(server);
    await topic.configure({ keyed: true });
    using socket = await topic.socket();
    const lines = ["a", "b"].map((partitionkey) => ({ type: "t", partitionkey, expectedversion: 5 }));
    for (const sending of ["first", "again"]) {
      const { outcomes } = (await socket.call({ op: "publish", producer: "p", seq: 1 }, lines)).result;
      expect(outcomes, sending).toMatchObject(["a", "b"].map((key) => ({ count: 1, error: { key } })));
    }
  });

  test("a producer's mark stays small once it has settled, and still stops repeats", async () => {
    const topic = httpTopic(server);
    using socket = await topic.socket();
    await Promise.all(numbered(100).map((event, n) => socket.call(frame(2 * n + 1, { settled: 2 * n }), [event])));
    const [{ size }] = await server.sql(topic.name, "SELECT length(mark) AS size FROM producers");
    expect(size).toBeLessThan(200);
    expect(await outcomes(socket, frame(1), numbered(1))).toMatchObject([{ duplicate: true }]);
    expect((await topic.info()).events).toBe(100);
  });
});

describe("bad frames", () => {
  test.each([
    ["not JSON", "hello", "invalid_frame"],
    ["binary", Uint8Array.of(1, 2), "invalid_frame"],
    ["no op", "[]", "invalid_frame"],
    ["an unknown op", '{"op":"nothing"}', "invalid_frame"],
    ["a call that is not a frame", '{"op":"delete"}', "invalid_frame"],
    ["a bad ref", '{"op":"listen","ref":{}}', "invalid_frame"],
    ["no producer", '{"op":"publish","seq":1}\n{"type":"t"}', "invalid_frame"],
    ["a quote in the producer", '{"op":"publish","producer":"\\"","seq":1}\n{"type":"t"}', "invalid_frame"],
    ["a bad number", '{"op":"publish","producer":"p","seq":1e300}\n{"type":"t"}', "invalid_frame"],
    ["no events", JSON.stringify(frame(1)), "invalid_frame"],
    ["too many events", JSON.stringify(frame(1)) + '\n{"type":"t"}'.repeat(MAX_FRAME_EVENTS + 1), "too_large"],
    ["too much text", `${JSON.stringify(frame(1))}\n${"x".repeat(MAX_FRAME_BYTES)}`, "too_large"],
  ])("%s: a coded error, and the socket goes on", async (_, text, code) => {
    const topic = httpTopic(server);
    using socket = await topic.socket();
    socket.socket.send(text);
    expect(await outcomes(socket, frame(1), numbered(1))).toEqual([{ count: 1, offset: (await topic.info()).tail }]);
    await expect.poll(() => socket.of("error")).toMatchObject([{ error: { code } }]);
  });

  test.each([...SOCKET_OPS, "presence.join"])("%s over HTTP is told that it needs a socket", async (op) => {
    expectProblem(await httpTopic(server).request("POST", "/frames", { op }), 409, "not_enabled", /WebSocket/);
  });

  test("a request that is no socket is told the subprotocol", async () => {
    expectProblem(await httpTopic(server).request("GET", "/socket"), 400, "invalid_argument", /tidelog\.v1/);
  });
});

describe("flow control", () => {
  const SIZE = 200_000;
  const bulk = (count) => numbered(count).map((event) => ({ ...event, subject: "s", pad: "x".repeat(SIZE) }));

  test("a stalled reader is sent one window, through an eviction too, and is told the tail when it is back", async () => {
    const topic = httpTopic(server);
    using stalled = await topic.socket({ credit: false });
    await stalled.call({ op: "listen" });
    await topic.publish(bulk(15));
    await server.evict(topic.name);
    const tail = (await topic.publish(bulk(15))).at(-1);
    // The reply comes after all that was sent before it.
    await stalled.call({ op: "credit", nonce: "a guess" });
    expect(stalled.events().length).toBe(Math.ceil(SOCKET_WINDOW_CHARS / SIZE));
    expect(stalled.of("tail")).toEqual([]);

    for (let answered = 0; answered < stalled.of("probe").length; answered++) {
      await stalled.call({ op: "credit", nonce: stalled.of("probe")[answered].nonce });
    }
    expect(stalled.of("tail")).toEqual([{ op: "tail", tail }]);
    const [next] = await topic.publish(numbered(1));
    await expect.poll(() => stalled.of("page").at(-1)).toMatchObject({ after: tail, next });
  });

  test("a reader that keeps up gets many windows, beside one that has stalled", async () => {
    const topic = httpTopic(server);
    using stalled = await topic.socket({ credit: false });
    using reader = await topic.socket();
    for (const socket of [stalled, reader]) await socket.call({ op: "listen" });
    for (let sent = 3; sent <= 30; sent += 3) {
      await topic.publish(bulk(3));
      await expect.poll(() => reader.events().length).toBe(sent);
    }
    expect(stalled.events().length).toBeLessThan(15);
  });

  test("a socket that asks and never reads its replies is closed", async () => {
    using socket = await httpTopic(server).socket({ credit: false });
    const lines = Array.from({ length: MAX_FRAME_EVENTS }, (_, n) => ({
      type: "t",
      [`X${n}`.padEnd(80, "x")]: "y".repeat(80),
    }));
    let reply = {};
    for (let sent = 0; sent < 40 && !reply.error; sent++)
      reply = await socket.call(frame(1, { producer: `p${sent}` }), lines);
    expect(reply.error?.code).toBe("buffer_full");
    expect((await socket.closed).code).toBe(CLOSE_REFUSED);
  });
});
