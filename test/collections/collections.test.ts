import { readFile } from "node:fs/promises";
import { Validator } from "@cfworker/json-schema";
import { isChangeEvent, isControlEvent, MaterializedState } from "@durable-streams/state";
import * as fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { memoryStore } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { CHAT, chatOn, user } from "./chat.ts";

const server = await startServer();
afterAll(() => server.close());
const { open, readBack, reference } = chatOn(server);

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
