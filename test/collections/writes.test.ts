import * as v from "valibot";
import { afterAll, describe, expect, test } from "vitest";
import { collections } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { CHAT, chatOn, user } from "./chat.ts";

const server = await startServer();
afterAll(() => server.close());
const { open, readBack, reference } = chatOn(server);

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

  test.each(["auto", "http"])("is never seen in part, live or by pages (transport %s)", async (transport) => {
    const name = freshTopic();
    const sizesSeenBy = (chat) => {
      const sizes = new Set();
      chat.subscribe(({ users }) => sizes.add(users.size));
      return sizes;
    };
    const add = (from, count) => (changes) => {
      for (let at = from; at < from + count; at++) changes.insert("users", user(`${at}`, "x".repeat(20_000)));
    };
    const chat = open(name, transport === "http" ? { transport } : {});
    const live = sizesSeenBy(chat);
    await chat.transaction(add(0, 1));
    await chat.transaction(add(1, 79));
    await chat.reset(add(0, 70));
    const late = open(name);
    const paged = sizesSeenBy(late);
    await late.ready;
    expect([...live]).toEqual([0, 1, 80, 70]);
    expect([[...paged].filter((size) => !live.has(size)), late.state.users.size]).toEqual([[], 70]);
  });

  test("of another writer is not held back past 8 MiB, though its id goes on", async () => {
    const { name, write } = await reference();
    for (let at = 0; at < 26; at++) {
      await write(CHAT.users.insert({ value: user(`${at}`, "x".repeat(400_000)), headers: { txid: "one" } }));
    }
    const chat = open(name);
    const sizes = new Set();
    chat.subscribe(({ users }) => sizes.add(users.size));
    await chat.ready;
    // A page has six of them, and the fourth page passes the bound.
    expect([...sizes]).toEqual([0, 24, 26]);
  });

  test("past a limit is refused whole", async () => {
    const { name } = await reference();
    const chat = open(name);
    const users = (count, length) => (changes) => {
      changes.insert("users", user("small"));
      for (let at = 0; at < count; at++) changes.insert("users", user(`${at}`, "x".repeat(length)));
    };
    for (const collect of [users(10_000, 0), users(11, 400_000), users(1, 524_288)]) {
      await expect(chat.transaction(collect)).rejects.toMatchObject({ code: "too_large" });
    }
    expect(await readBack(name)).toEqual([]);
  });

  test("is refused while ten thousand wait", async () => {
    const client = server.connect({ fetch: () => new Promise(() => {}) });
    const chat = collections(client.topic(freshTopic()), CHAT);
    for (let at = 0; at < 10_000; at++) chat.delete("users", "a").catch(() => {});
    await expect(chat.delete("users", "a")).rejects.toMatchObject({ code: "buffer_full" });
    await client.close();
  });

  test("is found by its id while it is among the latest 256", async () => {
    const { name, write } = await reference();
    await write(
      ...Array.from({ length: 257 }, (_, at) => CHAT.users.delete({ key: "a", headers: { txid: `t${at}` } })),
    );
    const chat = open(name);
    await chat.ready;
    const signal = AbortSignal.abort();
    await chat.waitForTransaction("t1", { signal });
    await expect(chat.waitForTransaction("t0", { signal })).rejects.toMatchObject({ code: "aborted" });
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
    const chat = open(name, { fetch: lossy, transport: "http" });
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
