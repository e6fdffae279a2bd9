// No event reaches a topic without passing its rule, whichever way it comes in.
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { aggregate, collections } from "../../src/index.ts";
import { OPERATIONS } from "../../worker/features.ts";
import { httpGroup } from "../groups/setup.ts";
import { LAYOUTS } from "../scaling/fixture.ts";
import { expectProblem, JSON_BODY, streamOf } from "../worker/serve.ts";
import { said, useRooms } from "./fixture.ts";

const roomIn = useRooms();

const whole = (event) => ({ specversion: "1.0", source: "/", id: crypto.randomUUID(), partitionkey: "k", ...event });
const problemOf = ({ status, body }) => (status < 300 ? undefined : body);
const post =
  (type, bodyOf) =>
  async ({ ann }, event) =>
    problemOf(await ann.request("POST", "/events", bodyOf(event), { "content-type": type }));
const frame = (headerOf) => async (room, event) => {
  const header = { producer: `p${Math.random()}`, seq: 1, ...(await headerOf(room)) };
  const { error, result } = await room.socket.call(header, [whole(event)]);
  return error ?? result.outcomes?.[0].error;
};

/** For each operation that appends, each way to send it one event. Each gives the problem, if there is one. */
const WAYS = {
  append: {
    "plain JSON": post("application/json", (event) => event),
    NDJSON: post("application/x-ndjson", (event) => `${JSON.stringify(event)}\n`),
    "a structured CloudEvent": post("application/cloudevents+json", whole),
    "a batch of CloudEvents": post("application/cloudevents-batch+json", (event) => [whole(event)]),
    "a binary CloudEvent": async ({ ann }, { type, data }) => {
      const headers = { "ce-specversion": "1.0", "ce-id": crypto.randomUUID(), "ce-source": "/", "ce-type": type };
      return problemOf(await ann.request("POST", "/events", data, { ...headers, ...JSON_BODY }));
    },
    "a schedule": post("application/json", (event) => ({ ...event, delay: 1 })),
  },
  publish: {
    "a frame": frame(() => ({ op: "publish" })),
    "an import": frame(() => ({ op: "publish", verbatim: true })),
  },
  "keys.append": {
    "a frame": frame(async ({ ann }) => {
      const { version } = await ann.ok("GET", "/history?key=k&limit=0");
      return { op: "keys.append", key: "k", expectedVersion: version };
    }),
  },
  "groups.ack": {
    async "an ack"({ ann, log }, event) {
      const group = httpGroup(ann);
      await group.join({ from: "now", types: ["renamed"], retry: { attempts: 1 } });
      await log.publish({ type: "renamed", data: { name: "a job" } });
      const { refused } = await group.settle(await group.pull(), { publish: [event] });
      const [, code, detail] = refused?.[0].error.match(/\((\w+)\): (.*)/) ?? [];
      return code && { code, detail };
    },
  },
  "stream.write": {
    "a stream": async ({ ann }, event) =>
      problemOf(await ann.stream.request("POST", JSON_BODY, JSON.stringify(whole(event)))),
  },
  "stream.create": {
    async "a new stream"({ ann, log }, event) {
      await log.request("DELETE");
      return problemOf(await ann.stream.request("PUT", JSON_BODY, JSON.stringify(whole(event))));
    },
  },
};

test("each write in the table of operations is tried here, unless it appends nothing", () => {
  const writes = [...OPERATIONS.values()].filter(({ effect, right }) => effect === "write" && right !== "internal");
  // A stream has a hook of its own, which `test/streams` tries.
  expect([...Object.keys(WAYS), "keys.saveSnapshot", "pipe.write"].sort()).toEqual(
    writes.map(({ name }) => name).sort(),
  );
});

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  async function open() {
    const room = await roomIn(layout, { keyed: true });
    // It takes the one place on a relayed topic's own object.
    await room.socket();
    return { ...room, ann: await room.withClaims("ann"), socket: await room.socket("ann") };
  }

  const ways = Object.entries(WAYS)
    .filter(([op]) => !(layout === "partitioned" && op.startsWith("stream.")))
    .flatMap(([op, each]) => Object.entries(each).map(([way, send]) => [op, way, send]));

  test.each(ways)(
    "%s by %s passes the schema and the hook, and what the hook leaves is stored",
    async (_, __, send) => {
      const room = await open();
      expect(await send(room, { type: "pinned", data: { text: "mine" } })).toMatchObject({
        code: "rejected",
        detail: "Only moderators pin",
      });
      expect(await send(room, { type: "said", data: { text: 1 } })).toMatchObject({ code: "schema_violation" });
      expect(await send(room, { type: "shouted", data: { text: "" } })).toMatchObject({ code: "schema_violation" });
      expect(await send(room, said("  hello "))).toBeUndefined();
      await expect.poll(async () => (await room.texts()).filter(Boolean)).toEqual(["hello"]);
      expect((await room.seen()).filter((text) => text !== "a job")).toEqual(["mine", "  hello "]);
    },
  );

  test("a batch over HTTP is judged once, and stored whole or not at all", async () => {
    const { ann, seen, texts } = await open();
    const batch = ["a", "b", "c", "d", "e", "f"].map((key) => said(` ${key}`, { key }));
    const refused = await ann.request("POST", "/events", [...batch, { ...batch[0], type: "pinned" }]);
    expectProblem(refused, 422, "rejected", /^Event 7 of 7: Only moderators pin$/);
    expect(await texts()).toEqual([]);
    const before = (await seen()).length;
    await ann.publish(batch);
    expect([(await texts()).sort().join(""), (await seen()).length - before]).toEqual(["abcdef", 6]);
  });

  test("an aggregate's state is of the events as they were stored", async () => {
    const { user } = await open();
    const lines = aggregate(user("ann").topic, {
      initial: [],
      reduce: (state, { data }) => [...state, data.text],
    });
    expect(await lines.execute("k", () => said(" padded "))).toMatchObject({ state: ["padded"] });
    await expect(lines.execute("k", () => said("is moved"))).rejects.toMatchObject({ code: "handler_failed" });
  });

  test("signals, requests and presence states are checked too", async () => {
    const { socket, ann, log } = await open();
    await socket.call({ op: "signals.listen", id: "l" });
    await socket.call({ op: "request.serve", id: "s", type: "said" });
    for (const op of ["signals.send", "request.ask"]) {
      const codeOf = async (event) => (await socket.call({ op }, [event])).error.code;
      expect(await codeOf({ type: "pinned", data: { text: "" } })).toBe("rejected");
      expect(await codeOf({ type: "said", data: 1 })).toBe("schema_violation");
      socket.send({ op }, [said(" typing ")]);
    }
    await expect.poll(() => socket.of("signals")).toMatchObject([{ events: [said("typing")] }]);
    await expect.poll(() => socket.of("request")).toMatchObject([{ event: said("typing") }]);

    const join = (state) => socket.call({ op: "presence.join", id: "m" }, [JSON.stringify(state)]);
    expect((await join({ name: "the boss", at: 1 })).error).toBeUndefined();
    expect((await join({ away: true })).error).toMatchObject({ code: "rejected", detail: "Nobody is away" });
    expect((await join("async")).error.code).toBe("handler_failed");
    expect((await ann.ok("GET", "/presence")).members).toMatchObject([{ state: { name: "ann", at: 1 } }]);
    expect(await log.readAll()).toEqual([]);
  });
});

test("a collection's changes pass its schema and the hook", async () => {
  const { user, log, withClaims } = await roomIn("boards");
  const db = collections(user("ann").topic, { cards: z.looseObject({ id: z.string() }), other: z.any() });
  await db.insert("cards", { id: "1", title: "Write" });
  await expect.poll(() => db.state.cards.get("1")).toEqual({ id: "1", title: "Write", owner: "ann" });
  await expect(db.delete("cards", "1")).rejects.toMatchObject({ code: "rejected" });
  for (const name of ["cards", "other"]) {
    await expect(db.insert(name, { id: "2" })).rejects.toMatchObject({ code: "schema_violation" });
  }
  const { stream } = await withClaims("bob");
  expectProblem(await stream.request("POST", JSON_BODY, '{"no":"headers"}'), 422, "schema_violation");
  expectProblem(await log.request("POST", "/events", { type: "message", data: {} }), 422, "schema_violation");
  expect(await log.readAll()).toHaveLength(1);
});

test.each([
  ["plain", "schema_violation"],
  ["unchecked", "rejected"],
])("on %s/…, a message that is no event gets %s, and bytes and forks are refused", async (prefix, code) => {
  const { server, withClaims, log } = await roomIn(prefix);
  const { stream } = await withClaims("ann");
  const source = streamOf(server, `free/${prefix}`, await server.token({ subject: "ann", admin: ["**"] }));
  await source.request("PUT", JSON_BODY, "1");
  expectProblem(
    await stream.request("PUT", { "stream-forked-from": `/v1/stream/free/${prefix}` }),
    422,
    "rejected",
    /fork/,
  );
  expectProblem(await stream.request("PUT", { "content-type": "text/plain" }), 422, "rejected", /application.json/);
  expect((await stream.request("PUT", JSON_BODY)).status).toBe(201);
  expectProblem(await stream.request("POST", JSON_BODY, JSON.stringify(said("no specversion"))), 422, code);
  expect(await log.readAll()).toEqual([]);
});
