import { once } from "node:events";
import { createServer } from "node:http";
import { describe, expect, onTestFinished, test } from "vitest";
import { presence, refreshToken } from "../../src/index.ts";
import { signToken } from "../../src/protocol/token.ts";
import { collect, numbered, useServer } from "./fixture.ts";

const secret = "a secret that only these tests use, and long enough";
const sign = (subject, options = {}) => signToken({ secret, subject, subscribe: ["**"], publish: ["**"], ...options });
const setUp = useServer({ vars: { TIDELOG_SECRET: secret } }, () => sign("root", { admin: ["**"] }));
const authors = async (log) => (await log.readAll()).map(({ authid, data }) => `${authid}: ${data}`);
const wrongUser = (subject) => ["denied", { code: "unauthenticated", details: { subject } }];
const stateOf = (client) => expect.poll(() => [client.state, client.error]);

describe.each(["auto", "http"])("over the transport %s", (transport) => {
  test("an event that outlasts its user's token waits for that user, whoever the next token is for", async () => {
    const { open, proxy, log } = await setUp();
    let current = await sign("ann", { expiresIn: "1s" });
    proxy.refuse();
    const { client, topic } = open({ transport, user: "ann", token: () => current });
    await topic.enqueue("n", 1);
    const publishing = topic.publish("n", 2);
    await expect
      .poll(async () => (await fetch(log.url, { headers: { authorization: `Bearer ${current}` } })).status)
      .toBe(401);
    current = await sign("bob");
    proxy.restore();
    await stateOf(client).toMatchObject(wrongUser("bob"));
    expect([await authors(log), client.outbox.pending]).toEqual([[], 2]);
    current = await sign("ann");
    await publishing;
    expect([await authors(log), client.state]).toEqual([["ann: 1", "ann: 2"], "online"]);
  });

  test("a later page keeps to the subject that the user had, though the user has another name", async () => {
    const { open, proxy, log } = await setUp();
    proxy.refuse();
    const first = open({ transport, user: "profile 1", token: await sign("Zoë") });
    await first.topic.enqueue("n", 1);
    await first.client.close();
    proxy.restore();
    const second = open({ transport, user: "profile 1", token: await sign("bob") });
    const seen = collect(second.topic.subscribe({ from: "start" }));
    await log.publish(numbered([0]));
    await stateOf(second.client).toMatchObject(wrongUser("bob"));
    expect(second.client.error.message).toContain("Zoë");
    await open({ transport, user: "profile 1", token: await sign("Zoë") }).client.flush();
    expect([await authors(log), seen]).toEqual([["root: 0", "Zoë: 1"], []]);
  });

  test("a right that the next token has is used at once, and one that it lacks is still forbidden", async () => {
    const { open, log, logged } = await setUp();
    let grants = { subscribe: [log.name], publish: [] };
    const { client, topic } = open({ transport, user: "ann", token: () => sign("ann", grants) });
    const seen = collect(topic.subscribe());
    const other = client.topic(`${log.name}/2`);
    await expect(topic.publish("n", "early")).rejects.toMatchObject({ code: "forbidden" });
    await expect(other.subscribe().ready).rejects.toMatchObject({ code: "forbidden" });
    grants = { subscribe: [log.name] };
    const calls = [];
    for (const n of [0, 1, 2]) calls.push(topic.publish("n", n), await topic.enqueue("n", -n - 1));
    await Promise.all([...calls, client.flush()]);
    grants = {};
    await other.subscribe().ready;
    expect(await logged()).toEqual([0, -1, 1, -2, 2, -3]);
    await expect.poll(() => seen).toEqual(await logged());
  });
});

test("a socket that is forbidden is opened again with a new token, and the client is never denied", async () => {
  const { open, log } = await setUp();
  let grants = { subscribe: [log.name], publish: [log.name] };
  const { client, topic } = open({ token: () => sign("ann", grants), idleTimeout: 0 });
  await topic.publish("n", 1);
  const states = collect(client.lifecycle, "state");
  grants = {};
  const room = presence(client.topic(`${log.name}/2`));
  await room.join("here");
  expect(states.map(({ state }) => state)).not.toContain("denied");
});

test("refreshToken puts new rights on an open socket, and takes lost ones off it", async () => {
  const { open, log, proxy } = await setUp();
  let grants = { publish: [] };
  const given = [];
  const token = async () => given[given.push(await sign("ann", grants)) - 1];
  const { client, topic, errors } = open({ token });
  const seen = collect(topic.subscribe({ from: "start" }));
  await log.publish(numbered([0]));
  await expect.poll(() => [seen, proxy.sockets]).toEqual([[0], 1]);
  grants = {};
  await refreshToken(client);
  expect(given).toHaveLength(2);
  await topic.publish("n", 1);
  expect(proxy.requests.filter((line) => line.endsWith("/socket"))).toHaveLength(1);
  grants = { subscribe: [] };
  await refreshToken(client);
  await expect.poll(() => errors).toMatchObject([{ error: { code: "forbidden" } }]);
});

test("a user's subject is learnt at the first connect, before any topic is used", async () => {
  const { open, log } = await setUp();
  const asked = Promise.withResolvers();
  const token = await sign("u-17");
  const first = open({ user: "ann", token: () => asked.resolve() ?? token });
  await asked.promise;
  await first.client.flush();
  await first.client.close();
  const { client, topic } = open({ user: "ann", token: await sign("bob") });
  await topic.enqueue("n", 1);
  await stateOf(client).toMatchObject(wrongUser("bob"));
  expect(await authors(log)).toEqual([]);
});

test("a store that names the subject only after a failure still keeps its events from another", async () => {
  const { open, proxy, log, store } = await setUp();
  proxy.refuse();
  const first = open({ user: "ann", token: await sign("ann") });
  await first.topic.enqueue("n", 1);
  await first.client.close();
  proxy.restore();
  let isBroken = true;
  const transact = (...given) => (isBroken ? Promise.reject(new Error("Broken")) : store.transact(...given));
  const { client, topic } = open({ user: "ann", token: await sign("bob"), store: { ...store, transact } });
  await topic.subscribe().ready;
  await expect.poll(() => proxy.sockets).toBe(1);
  isBroken = false;
  client.flush().catch(() => {});
  await stateOf(client).toMatchObject(wrongUser("bob"));
  expect([client.outbox.pending, await authors(log)]).toEqual([1, []]);
});

test("the subject may change after clear(), to the user's own name, and where no user is set", async () => {
  const { open, log } = await setUp();
  const publishAs = async (subject, user, end = "close") => {
    const { client, topic } = open({ user, token: await sign(subject) });
    await topic.publish("n", user);
    await client.flush();
    await client[end]();
  };
  await publishAs("ann", "kiosk", "clear");
  await publishAs("bob", "kiosk");
  for (const subject of ["guest", "cy"]) await publishAs(subject, "cy");
  for (const subject of ["ann", "bob"]) await publishAs(subject, "");
  expect(await authors(log)).toEqual(["ann: kiosk", "bob: kiosk", "guest: cy", "cy: cy", "ann: ", "bob: "]);
});

describe("a token that is a URL", () => {
  /** Gives the `[status, body]` that `answer` has at the time. */
  async function tokenUrl(answer) {
    const server = createServer((_, response) => {
      const [status, body] = answer();
      response.writeHead(status).end(body);
    }).listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => void server.close().closeAllConnections());
    return new URL(`http://127.0.0.1:${server.address().port}/token`);
  }

  test.each([
    ["a gateway's error", 502, "Bad Gateway", "offline"],
    ["an error that has one word", 500, "Error", "offline"],
    ["an error that claims success", 200, "Bad Gateway", "offline"],
    ["a sign-in form", 200, "<form></form>", "offline"],
    ["JSON with no token", 200, '{"error":"none"}', "offline"],
    ["nothing", 200, "", "offline"],
    ["a refusal", 401, "Unauthorized", "denied"],
  ])("is not taken from %s, and the client waits for a real one", async (_, status, body, state) => {
    const { open, log, proxy } = await setUp();
    let answer = [status, body];
    const { client, topic, errors } = open({ token: await tokenUrl(() => answer) });
    const seen = collect(topic.subscribe());
    const publishing = topic.publish("n", 1);
    const message = expect.stringMatching(new RegExp(`HTTP ${status}.*/token is not a token`));
    await stateOf(client).toMatchObject([state, { message }]);
    expect(proxy.requests).toEqual([]);
    answer = [200, `${await sign("ann")}\n`];
    await publishing;
    await expect.poll(() => seen).toEqual([1]);
    expect([await authors(log), errors]).toEqual([["ann: 1"], []]);
  });

  test("may answer with JSON, and is asked again for a renewal", async () => {
    const { open } = await setUp();
    const tokens = [await sign("ann", { publish: [] }), await sign("ann")];
    const { topic } = open({ token: await tokenUrl(() => [200, JSON.stringify({ token: tokens.shift() })]) });
    await topic.publish("n", 1);
    expect(tokens).toEqual([]);
  });
});

test("a token function that throws what cannot be printed is only offline", async () => {
  const { client, topic } = (await setUp()).open({ token: () => Promise.reject(Object.create(null)) });
  await topic.enqueue("n", 1);
  await stateOf(client).toMatchObject([
    "offline",
    { code: "unavailable", message: expect.stringMatching(/Could not get a token/) },
  ]);
});
