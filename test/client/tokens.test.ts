import { describe, expect, test } from "vitest";
import { signToken } from "../../src/protocol/token.ts";
import { collect, numbered, range, useServer } from "./fixture.ts";

const secret = "a secret that only these tests use, and long enough";
const sign = (options = {}) => signToken({ secret, subject: "ann", subscribe: ["**"], publish: ["**"], ...options });
const setUp = useServer({ vars: { TIDELOG_SECRET: secret } }, () => sign({ admin: ["**"] }));
const sockets = (proxy) => proxy.requests.filter((line) => line.endsWith("/socket")).length;

async function untilExpired(token) {
  const { exp } = JSON.parse(Buffer.from(token.split(".")[1], "base64url"));
  await expect.poll(() => Date.now()).toBeGreaterThan(exp * 1000);
}

describe.each(["auto", "http"])("over the transport %s", (transport) => {
  test("a token that expires while the device is away is replaced, and the subscription resumes whole", async () => {
    const { open, proxy, log } = await setUp();
    const given = [];
    let isAway = false;
    let expiresIn = "2s";
    const token = async () => {
      if (isAway) throw new Error("asleep");
      given.push(await sign({ expiresIn }));
      return given.at(-1);
    };
    const { client, topic } = open({ transport, token });
    const subscription = topic.subscribe();
    const seen = collect(subscription);
    await subscription.ready;
    const states = collect(client.lifecycle, "state");
    isAway = true;
    proxy.refuse();
    await log.publish(numbered([0, 1]));
    await untilExpired(given.at(-1));
    [isAway, expiresIn] = [false, "1h"];
    proxy.restore();
    await topic.publish("n", 2);
    await expect.poll(() => seen).toEqual(range(3));
    expect(states.map(({ state }) => state)).not.toContain("denied");
  });

  test("a refused token is denied, not offline, and its events wait for a better one", async () => {
    const { open, logged } = await setUp();
    let current = await sign({ secret: `not ${secret}` });
    const { client, topic } = open({ transport, token: () => current });
    await topic.enqueue("n", 1);
    await expect.poll(() => client.state).toBe("denied");
    await expect(topic.subscribe().ready).rejects.toMatchObject({ code: "unauthenticated" });
    current = await sign();
    await client.flush();
    expect([await logged(), client.state]).toEqual([[1], "online"]);
  });

  test("what the token does not grant fails at once, and the rest works", async () => {
    const { open, log } = await setUp();
    const { topic } = open({ transport, token: await sign({ publish: [] }) });
    const seen = collect(topic.subscribe({ from: "start" }));
    await expect(topic.publish("n", 1)).rejects.toMatchObject({ code: "forbidden" });
    await log.publish(numbered([2]));
    await expect.poll(() => seen).toEqual([2]);
    const writer = open({ transport, user: "writer", token: await sign({ subscribe: [] }) });
    await expect(writer.topic.subscribe().ready).rejects.toMatchObject({ code: "forbidden" });
    expect(await writer.topic.publish("n", 3)).toHaveProperty("offset");
  });

  test("with no token, a publish says so rather than wait", async () => {
    const { client, topic } = (await setUp()).open({ transport });
    await expect(topic.publish("n", 1)).rejects.toMatchObject({ code: "unauthenticated" });
    expect(client.state).toBe("denied");
  });
});

test("a subscription that is made while the token is being fetched goes live once", async () => {
  const { open, proxy } = await setUp();
  const coming = Promise.withResolvers();
  let calls = 0;
  const { topic } = open({ token: () => ++calls && coming.promise });
  const seen = collect(topic.subscribe());
  const publishing = topic.publish("n", 0);
  await expect.poll(() => calls).toBe(1);
  coming.resolve(await sign());
  await publishing;
  await topic.publish("n", 1);
  await expect.poll(() => seen).toEqual([0, 1]);
  expect([calls, sockets(proxy)]).toEqual([1, 1]);
});

test("a token is renewed on the open socket while publishes wait, and none is lost", async () => {
  const { open, proxy, logged } = await setUp();
  const first = await sign({ expiresIn: "8s" });
  const tokens = [first, await sign()];
  const { topic } = open({ token: () => tokens.shift() });
  await topic.publish("n", 0);
  const seen = collect(topic.subscribe({ from: "start" }));
  proxy.stall("down");
  const waiting = range(50, 1).map((n) => topic.publish("n", n));
  await untilExpired(first);
  proxy.restore();
  await Promise.all([...waiting, topic.publish("n", 51)]);
  await expect.poll(() => seen).toEqual(range(52));
  expect([await logged(), tokens, sockets(proxy)]).toEqual([range(52), [], 1]);
});

test("a fixed token that expires ends a subscription with the reason", async () => {
  const { open, log } = await setUp();
  const token = await sign({ expiresIn: "2s" });
  const { client, topic, errors } = open({ token });
  const seen = collect(topic.subscribe());
  await untilExpired(token);
  await log.publish(numbered([1]));
  await expect.poll(() => errors).toMatchObject([{ error: { code: "token_expired" } }]);
  expect([seen, client.state]).toEqual([[], "denied"]);
});

test("a token function that fails is offline, and is called again", async () => {
  const { open } = await setUp();
  let failures = 3;
  const { client, topic } = open({ token: () => (failures-- > 0 ? Promise.reject(new Error("down")) : sign()) });
  const states = collect(client.lifecycle, "state");
  await topic.publish("n", 1);
  expect(states.map(({ state }) => state)).toEqual(["connecting", "offline", "online"]);
});
