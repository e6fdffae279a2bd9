import { expect, test } from "vitest";
import { consume, presence, signals } from "../../src/index.ts";
import { collect, range } from "../client/fixture.ts";
import { followAll, socketsOpened, useManyTopics } from "./fixture.ts";

const setUp = useManyTopics();

const each = (names, value) => names.map(() => value);
const overHttp = (proxy) => proxy.requests.filter((line) => /\/frames|wait=/.test(line));

test.each(["plain", "relayed", "partitioned"])(
  "publishes, subscriptions, groups and the live features of %s topics share two sockets",
  async (layout) => {
    const { topics, user, userBehindProxy } = await setUp();
    const names = topics(4, layout);
    const bob = user("bob").client;
    const seenByBob = await followAll(bob, names);
    const { client, proxy, errors } = await userBehindProxy("ann");
    const seen = await followAll(client, names);
    const last = client.topic(names[3]);
    const handled = [];
    const member = consume(last, { group: "g" }, ({ data }) => void handled.push(data));
    const [typing, room] = [signals(last), presence(last, { state: {} })];
    const heard = collect(typing);
    const bobsRoom = presence(bob.topic(names[3]), { state: {} });
    const bobsTyping = signals(bob.topic(names[3]));
    await Promise.all([member, typing, room, bobsRoom, bobsTyping].map(({ ready }) => ready));
    await Promise.all(names.flatMap((name) => range(5).map((n) => client.topic(name).publish("n", n, { key: "k" }))));
    bobsTyping.send("typing", "bob");
    await expect
      .poll(() => [seen, seenByBob, handled, heard, room.users.toSorted()])
      .toEqual([each(names, range(5)), each(names, range(5)), range(5), ["bob"], ["ann", "bob"]]);
    expect([socketsOpened(proxy), overHttp(proxy), errors]).toEqual([2, [], []]);
    await client.close();
    await expect.poll(() => [bobsRoom.users, proxy.sockets]).toEqual([["bob"], 0]);
  },
);

test("a refused topic ends with its reason, and the others go on on the same socket", async () => {
  const { topics, userBehindProxy, publishToAll } = await setUp();
  const [secret, ...names] = topics(4);
  const { client, proxy } = await userBehindProxy("ann", { grants: { subscribe: names } });
  const seen = await followAll(client, names);
  await expect(client.topic(secret).subscribe().ready).rejects.toMatchObject({ code: "forbidden" });
  await expect(client.topic(names[2]).publish("n", 0)).rejects.toMatchObject({ code: "forbidden" });
  await publishToAll(names, 1);
  await expect.poll(() => seen).toEqual(each(names, [1]));
  expect([socketsOpened(proxy), client.state]).toEqual([2, "online"]);
});

test("a subject that is revoked on one topic loses that channel, and keeps the others", async () => {
  const { server, topics, userBehindProxy, logOf, publishToAll } = await setUp();
  const names = topics(3);
  const token = await server.token({ subject: "bob", subscribe: ["**"] });
  const { client, proxy, errors } = await userBehindProxy("bob", { token });
  const seen = await followAll(client, names);
  await logOf(names[1]).ok("POST", "/revocations", { subject: "bob" });
  await expect.poll(() => errors[0]).toMatchObject({ topic: names[1], error: { details: { revoked: true } } });
  await publishToAll(names, 1);
  await expect.poll(() => seen).toEqual([[1], [], [1]]);
  expect(socketsOpened(proxy)).toBe(2);
});

test("topics whose hook, object or rule is slow hold up no other, and time out alone", async () => {
  const { topics, userBehindProxy, set, logOf } = await setUp();
  const names = topics(3);
  const slow = ["slow-hook", "slow-object", "slow-rule"].flatMap((kind) => topics(1, kind));
  const requested = [];
  class Watched extends WebSocket {
    send(text) {
      if (/^\d+\+.*slow-object/.test(text)) requested.push(text);
      super.send(text);
    }
  }
  const { client, proxy } = await userBehindProxy("ann", { WebSocket: Watched, heartbeat: { timeout: 1500 } });
  await followAll(client, names.slice(0, 1));
  await set({ stalled: true });
  const stalled = Promise.all(slow.map((name) => client.topic(name).publish("n", 0)));
  const seen = await followAll(client, names);
  await Promise.all(names.map((name) => client.topic(name).publish("n", 1)));
  await expect.poll(() => [seen, requested.length > 1]).toEqual([each(names, [1]), true]);
  await set({ stalled: false });
  await stalled;
  for (const name of slow) expect(await logOf(name).readAll()).toHaveLength(1);
  expect(socketsOpened(proxy)).toBe(2);
});

test("tokens are renewed on every channel, with no drop", async () => {
  const { server, topics, userBehindProxy, publishToAll } = await setUp();
  const names = topics(5);
  let issued = 0;
  const token = () => server.token({ subject: "ann", subscribe: ["**"], expiresIn: issued++ ? "1h" : "3s" });
  const { client, proxy } = await userBehindProxy("ann", { token });
  const witness = await (await setUp()).http("w", { subscribe: ["**"], expiresIn: "4s" });
  const seen = await followAll(client, names);
  const states = collect(client.lifecycle, "state");
  await expect.poll(async () => (await witness.request("GET", "/events")).status).toBe(401);
  await publishToAll(names, 1);
  await expect.poll(() => seen).toEqual(each(names, [1]));
  expect([issued, states, socketsOpened(proxy)]).toEqual([2, [], 2]);
});

test("once a token has expired, no channel gets an event", async () => {
  const { server, topics, user, publishToAll, untilSockets } = await setUp();
  const names = topics(3);
  const token = await server.token({ subject: "ann", subscribe: ["**"], expiresIn: "2s" });
  const { client } = user("ann", { token });
  const seen = await followAll(client, names);
  const read = () => client.topic(names[0]).read().next();
  await expect.poll(() => read().catch(({ code }) => code)).toBe("token_expired");
  await publishToAll(names, 1);
  await untilSockets(names, 0);
  await expect.poll(() => client.state).toBe("denied");
  expect(seen).toEqual(each(names, []));
});

test.each([
  ["is cut", ({ proxy }) => proxy.cut()],
  ["swallows all packets", ({ proxy }) => proxy.swallow()],
  ["ends at a server that crashes", ({ server }) => server.restart()],
])("when the link %s, nothing is lost, and two new sockets take over", async (_, fail) => {
  const { server, topics, userBehindProxy, publishToAll } = await setUp();
  const names = topics(6);
  const { client, proxy } = await userBehindProxy("ann", { heartbeat: { interval: 100, timeout: 1500 } });
  const seen = await followAll(client, names);
  const cutOld = await fail({ server, proxy });
  await publishToAll(names, 0);
  await Promise.all(names.map((name) => client.topic(name).publish("n", 1)));
  await expect.poll(() => [seen, client.session.status.openSockets]).toEqual([each(names, [0, 1]), 6]);
  cutOld?.();
  await expect.poll(() => proxy.sockets).toBe(2);
});

test("where multiplexed sockets keep being ended, as by a limit on CPU time, each topic opens its own", async () => {
  const { topics, userBehindProxy, publishToAll } = await setUp();
  const names = topics(5);
  let multiplexed = 0;
  class Ended extends WebSocket {
    constructor(url, protocols) {
      super(url, protocols);
      if (!url.includes("*")) return;
      multiplexed++;
      this.addEventListener("message", () => this.close());
    }
  }
  const { client, proxy } = await userBehindProxy("ann", { WebSocket: Ended });
  const seen = await followAll(client, names);
  await expect.poll(() => client.session.status.openSockets).toBe(5);
  await publishToAll(names, 1);
  await expect.poll(() => [seen, proxy.sockets, multiplexed]).toEqual([each(names, [1]), 5, 3]);
});

test("with TIDELOG_MULTIPLEX off each topic has its own socket, and another value is refused by name", async () => {
  const { topics, userBehindProxy, set, log } = await setUp();
  await set({ vars: { TIDELOG_MULTIPLEX: "off" } });
  const { client, proxy, errors } = await userBehindProxy("ann");
  for (const name of topics(5)) await client.topic(name).publish("n", 1);
  expect([socketsOpened(proxy), overHttp(proxy), errors]).toEqual([6, [], []]);
  await set({ vars: { TIDELOG_MULTIPLEX: "no" } });
  expect((await log.request("GET")).body.detail).toContain('TIDELOG_MULTIPLEX must be "on" or "off"');
});

test("a topic whose hook fails on the multiplexed socket gets one of its own", async () => {
  const { topics, userBehindProxy } = await setUp();
  const { client, proxy, errors } = await userBehindProxy("ann");
  for (const name of [...topics(2), ...topics(1, "spent")]) await client.topic(name).publish("n", 1);
  expect([proxy.sockets, overHttp(proxy), errors]).toEqual([3, [], []]);
});

test("cookies that have changed since the socket opened are put to use", async () => {
  const { topics, userBehindProxy, set } = await setUp();
  const [first, second, third, fourth] = topics(4, "cookie");
  let cookie;
  const signIn = (session) => {
    cookie = session;
    return set({ session });
  };
  class WithCookie extends WebSocket {
    constructor(url, protocols) {
      super(url, { protocols, headers: { cookie } });
    }
  }
  await signIn("session=1");
  const { client, proxy, errors } = await userBehindProxy("ann", {
    token: undefined,
    WebSocket: WithCookie,
    idleTimeout: 0,
  });
  const held = [first, second, third].map((name) => signals(client.topic(name)));
  await Promise.all(held.map(({ ready }) => ready));
  await signIn("session=2");

  // A topic that is new to the socket is tried alone.
  await client.topic(fourth).publish("n", 1);
  expect(socketsOpened(proxy)).toBe(3);
  // One that the old cookie opened proves it stale, and the socket is replaced.
  held[2].close();
  await expect.poll(() => client.session.status.openSockets).toBe(2);
  await signals(client.topic(third)).ready;
  await expect.poll(() => [client.session.status.openSockets, proxy.sockets]).toEqual([3, 2]);
  expect([socketsOpened(proxy), errors]).toEqual([4, []]);
});
