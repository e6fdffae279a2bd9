import { readFile } from "node:fs/promises";
import { Validator } from "@cfworker/json-schema";
import { DurableStream, stream } from "@durable-streams/client";
import { createStateSchema, isChangeEvent, isControlEvent, MaterializedState } from "@durable-streams/state";
import * as fc from "fast-check";
import * as v from "valibot";
import { afterAll, describe, expect, test } from "vitest";
import { z } from "zod";
import { collections, memoryStore } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { freshTopic, httpTopic } from "../support/http.ts";

const server = await startServer();
afterAll(() => server.close());

const CHAT = createStateSchema({
  users: { type: "user", primaryKey: "id", schema: z.object({ id: z.string(), name: z.string() }) },
  rooms: { type: "room", primaryKey: "number", schema: z.object({ number: z.number() }) },
});
const user = (id, name = id) => ({ id, name });
const urlOf = (name) => `${server.url}/v1/stream/${name}`;
const open = (name, options = {}, definitions = CHAT, given = {}) =>
  collections(server.connect({ reconnect: { delay: 5 }, ...options }).topic(name), definitions, given);
const readBack = async (name) => (await stream({ url: urlOf(name), live: false })).json();

/** A topic, and a way to write to it with the reference client. */
async function reference() {
  const name = freshTopic();
  const handle = await DurableStream.create({ url: urlOf(name), contentType: "application/json" });
  const write = (...messages) => Promise.all(messages.map((message) => handle.append(JSON.stringify(message))));
  return { name, write };
}

describe("with @durable-streams/state", () => {
  test("what it writes is materialised, live and with its transaction ids and controls", async () => {
    const { name, write } = await reference();
    await write(
      CHAT.users.insert({ value: user("a") }),
      CHAT.users.upsert({ value: user("b") }),
      CHAT.rooms.insert({ value: { number: 7 } }),
    );
    const chat = open(name);
    await chat.ready;
    expect(chat.state).toEqual({
      users: new Map([
        ["a", user("a")],
        ["b", user("b")],
      ]),
      rooms: new Map([["7", { number: 7 }]]),
    });

    const applied = chat.waitForTransaction("t1");
    await write(
      CHAT.users.delete({ key: "a" }),
      CHAT.users.update({ value: user("b", "Bo"), headers: { txid: "t1" } }),
    );
    await applied;
    expect([...chat.state.users.values()]).toEqual([user("b", "Bo")]);

    await write(
      { headers: { control: "reset" } },
      { headers: { control: "snapshot-start" } },
      CHAT.users.insert({ value: user("c") }),
    );
    await expect
      .poll(() => [chat.inSnapshot, [...chat.state.users.keys()], chat.state.rooms.size])
      .toEqual([true, ["c"], 0]);
    await write({ headers: { control: "snapshot-end" } });
    await expect.poll(() => chat.inSnapshot).toBe(false);
  });

  test("what Tidelog writes fits the protocol's schema, and gives it the same state", async () => {
    const name = freshTopic("chat/é");
    const chat = open(name);
    await chat.insert("rooms", { number: 1 });
    await chat.reset((changes) => changes.insert("users", user("kept")));
    const step = fc.tuple(
      fc.constantFrom("insert", "update", "delete"),
      fc.constantFrom("a", "__proto__", "\0", "é"),
      fc.string(),
    );
    const transactions = await fc.sample(fc.array(step, { minLength: 1, maxLength: 4 }), { seed: 3, numRuns: 25 });
    const run = (steps) =>
      chat.transaction((changes) => {
        for (const [operation, id, text] of steps)
          changes[operation]("users", operation === "delete" ? id : user(id, text));
      });
    const results = await Promise.all(transactions.map(run));

    const messages = await readBack(name);
    const file = new URL("../../node_modules/@durable-streams/state/state-protocol.schema.json", import.meta.url);
    const protocol = new Validator(JSON.parse(await readFile(file, "utf8")), "7");
    const theirs = new MaterializedState();
    for (const message of messages) {
      expect(protocol.validate(message).errors).toEqual([]);
      if (isChangeEvent(message)) theirs.apply(message);
      else if (message.headers.control === "reset") theirs.clear();
    }
    expect([[...chat.state.users], chat.state.rooms.size]).toEqual([[...theirs.getType("user")], 0]);
    expect(messages.filter(isControlEvent).map(({ headers }) => headers.control)).toEqual([
      "reset",
      "snapshot-start",
      "snapshot-end",
    ]);
    expect(messages.slice(5).map(({ headers }) => headers.txid)).toEqual(
      transactions.flatMap((steps, at) => steps.map(() => results[at].txid)),
    );
  });
});

describe("a write", () => {
  test("shows in the state when it resolves, also if it is too large for one frame", async () => {
    const chat = open(freshTopic());
    const states = [];
    chat.subscribe((state) => states.push(state));
    await chat.transaction((changes) => {
      for (let at = 0; at < 600; at++) changes.insert("users", user(`${at}`, "x".repeat(500)));
    });
    expect([chat.state.users.size, states.at(-1) === states[0]]).toEqual([600, false]);
  });

  test("that is wrong sends nothing of its transaction, and holds up no other", async () => {
    const name = freshTopic();
    const settings = open(
      name,
      {},
      {
        flags: v.pipeAsync(
          v.boolean(),
          v.checkAsync(async () => true),
        ),
        users: CHAT.users,
      },
    );
    const wrong = settings.transaction((changes) => {
      changes.insert("users", user("a"));
      changes.insert("users", user("b", 5));
    });
    const right = settings.insert("flags", true, { key: "dark" });
    await expect(wrong).rejects.toMatchObject({
      code: "schema_violation",
      details: { faults: [{ path: "value.name" }] },
    });
    await expect(settings.insert("flags", true)).rejects.toThrow(/needs a key/);
    await expect(settings.delete("nothing", "a")).rejects.toThrow(/no such collection/);
    await expect(settings.transaction(async () => {})).rejects.toThrow(/async/);
    await right;
    expect([await readBack(name), settings.state.flags.get("dark")]).toMatchObject([[{ key: "dark" }], true]);
  });

  test("whose answer is lost is stored once, and one that is given up does not swallow the next", async () => {
    const { name } = await reference();
    const stop = new AbortController();
    let posts = 0;
    const lossy = async (url, init) => {
      const response = await fetch(url, init);
      if (init.method !== "POST" || ![1, 3].includes(++posts)) return response;
      if (posts === 3) stop.abort();
      throw new Error("The connection was reset");
    };
    const chat = open(name, { fetch: lossy });
    await chat.insert("users", user("a"));
    await expect(chat.insert("users", user("b"), { signal: stop.signal })).rejects.toMatchObject({
      code: "outcome_unknown",
    });
    await chat.insert("users", user("c"));
    expect((await readBack(name)).map(({ key }) => key)).toEqual(["a", "b", "c"]);
  });

  test("makes the topic anew after a delete", async () => {
    const name = freshTopic();
    const chat = open(name, {}, CHAT, { onGap: "rebuild" });
    await chat.insert("users", user("old"));
    await httpTopic(server, name).ok("DELETE");
    await chat.insert("users", user("new"));
    await expect.poll(() => [...chat.state.users.keys()]).toEqual(["new"]);
  });
});

test("a message that is malformed or does not fit is reported and skipped; other types and events are ignored", async () => {
  const { name, write } = await reference();
  const insert = (type, key, value) => ({ type, key, value, headers: { operation: "insert" } });
  await write(
    insert("user", "a", { id: 1 }),
    5,
    insert("user", 1, user("b")),
    insert("other", "x", 1),
    insert("user", "c", user("c")),
  );
  await httpTopic(server, name).publish({ type: "message", data: insert("user", "d", user("d")) });
  const chat = open(name);
  const codes = [];
  chat.lifecycle.on("error", ({ data }) => codes.push(data.error.code));
  await chat.ready;
  expect([codes, [...chat.state.users.keys()]]).toEqual([
    ["schema_violation", "invalid_event", "invalid_event"],
    ["c"],
  ]);
});

describe("the store", () => {
  test("is made whole by the next save after one has failed", async () => {
    const [name, inner] = [freshTopic(), memoryStore()];
    let isFull = false;
    const store = {
      ...inner,
      transact: (...given) => (isFull ? Promise.reject(new Error("Full")) : inner.transact(...given)),
    };
    const chat = open(name, { store });
    const errors = [];
    chat.lifecycle.on("error", ({ data }) => errors.push(data.error));
    await chat.insert("users", user("a"));
    isFull = true;
    await chat.reset((changes) => changes.insert("users", user("b")));
    await expect.poll(() => errors.length).toBeGreaterThan(0);
    isFull = false;
    await chat.insert("users", user("c"));
    await chat.close();
    const again = open(name, { store });
    await again.loaded;
    expect([...again.state.users.keys()]).toEqual(["b", "c"]);
  });

  test("is built again when a collection is added", async () => {
    const { name, write } = await reference();
    const store = memoryStore();
    await write(CHAT.rooms.insert({ value: { number: 1 } }));
    const before = open(name, { store }, { users: CHAT.users });
    await before.ready;
    await before.close();
    const after = open(name, { store });
    await after.ready;
    expect(after.state.rooms.size).toBe(1);
  });
});

test("closing ends a wait for a transaction, and refuses writes", async () => {
  const chat = open(freshTopic());
  const waiting = expect(chat.waitForTransaction("never")).rejects.toMatchObject({ code: "closed" });
  await chat.close();
  await waiting;
  await expect(chat.delete("users", "a")).rejects.toMatchObject({ code: "closed" });
});
