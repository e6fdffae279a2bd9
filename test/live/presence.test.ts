import { describe, expect, test } from "vitest";
import { listPresence, presence } from "../../src/index.ts";
import { range } from "../client/fixture.ts";
import { LAYOUTS, useTopics } from "../scaling/fixture.ts";

const fresh = useTopics();
const shown = (members) => members.map(({ user, state }) => `${user}:${JSON.stringify(state)}`).sort();

function diary(room) {
  const entries = [];
  room.on("*", ({ type, data }) => entries.push(`${type} ${shown([data])}`));
  return entries;
}

describe.each(LAYOUTS)("on a %s topic", (layout) => {
  test("members join, update and leave under their token's identity", async () => {
    const { user } = await fresh(layout, {});
    const { topic } = user("watcher");
    const room = presence(topic);
    const seen = diary(room);
    await room.ready;
    expect(room.members).toEqual([]);

    const ann = presence(user("ann").topic, { state: 1 });
    await ann.ready;
    expect(shown(await listPresence(topic))).toEqual(["ann:1"]);
    await expect.poll(() => ann.self).toMatchObject({ user: "ann", state: 1 });
    await ann.update(2);
    await expect.poll(() => shown(room.members)).toEqual(["ann:2"]);
    const bob = user("bob");
    const late = presence(bob.topic);
    await late.ready;
    expect(shown(late.members)).toEqual(["ann:2"]);
    await late.join({ user: "ann" });
    await expect.poll(() => room.users).toEqual(["ann", "bob"]);
    ann.leave();
    await expect.poll(() => room.users).toEqual(["bob"]);
    await bob.client.close();
    await expect.poll(() => room.members).toEqual([]);
    const bobs = 'bob:{"user":"ann"}';
    expect(seen).toEqual(["join ann:1", "update ann:2", `join ${bobs}`, "leave ann:2", `leave ${bobs}`]);
  });

  test("it survives hibernation, and a socket that closes meanwhile is missed", async () => {
    const { user, socket, evictAll } = await fresh(layout, {});
    const { topic } = user("watcher");
    const room = presence(topic, { lease: "10m" });
    const seen = diary(room);
    await room.ready;
    const [ann, bob] = [await socket("ann"), await socket("bob")];
    for (const raw of [ann, bob]) await raw.call({ op: "presence.join", id: "a", ttl: 600_000 }, [1]);
    await expect.poll(() => room.members).toHaveLength(2);

    await evictAll();
    expect(shown(await listPresence(topic))).toEqual(["ann:1", "bob:1"]);
    await evictAll();
    bob.close();
    await expect.poll(() => room.users).toEqual(["ann"]);
    expect(seen.sort()).toEqual(["join ann:1", "join bob:1", "leave bob:1"]);
  });

  test("a client that vanishes with no close frame is dropped when its lease ends", async () => {
    const { user, userBehindProxy } = await fresh(layout, {});
    const room = presence(user("watcher").topic, { lease: "1s" });
    const ann = await userBehindProxy("ann", { heartbeat: { interval: "1h" } });
    presence(ann.topic, { state: 1, lease: "2s" });
    await expect.poll(() => room.users).toEqual(["ann"]);
    ann.proxy.swallow();
    await expect.poll(() => room.users).toEqual([]);
  });
});

test("a member that reconnects while the server holds its old socket is there once, and never leaves", async () => {
  const { user, userBehindProxy } = await fresh("relayed", {});
  const room = presence(user("watcher").topic);
  const seen = diary(room);
  await room.ready;
  const ann = await userBehindProxy("ann");
  const member = presence(ann.topic, { state: 1 });
  await expect.poll(() => room.members).toHaveLength(1);
  const cutOld = ann.proxy.swallow();
  ann.client.disconnect();
  ann.client.reconnect();
  await member.update(2);
  await expect.poll(() => shown(room.members)).toEqual(["ann:2"]);
  cutOld();
  await member.update(3);
  await expect.poll(() => seen).toEqual(["join ann:1", "update ann:2", "update ann:3"]);
});

test("the members of an object that crashed are dropped, wherever the watcher is", async () => {
  const { user, socket, probes } = await fresh("relayed", {});
  for (const name of ["on home", "on relay"]) {
    await (await socket(name)).call({ op: "presence.join", id: "a", ttl: 600_000 }, [1]);
  }
  const room = presence(user("watcher").topic, { lease: "1s" });
  await expect.poll(() => room.members).toHaveLength(2);
  await probes.relay(1, { crash: true });
  await expect.poll(() => room.users).toEqual(["on home"]);
  await probes.home({ crash: true });
  await expect.poll(() => room.users).toEqual([]);
});

test("members come back after a restart, and presence stores nothing", async () => {
  const { user, server, probes } = await fresh("plain");
  const { topic } = user("ann");
  await presence(topic, { state: 1 }).ready;
  await server.restart();
  await expect.poll(async () => shown(await listPresence(topic))).toEqual(["ann:1"]);
  expect((await probes.home()).tables).toBe(0);
});

test("a thousand joins at once cost each watcher a few frames", async () => {
  const { socket, log } = await fresh("plain", { socketsPerObject: 40 });
  const crowd = await Promise.all(range(100).map((n) => socket(`user-${n}`)));
  await Promise.all(crowd.map((raw) => raw.call({ op: "presence.watch", id: "watch", ttl: 600_000 })));
  const join = (raw) => range(10).map((tab) => raw.call({ op: "presence.join", id: `t${tab}`, ttl: 600_000 }, [tab]));
  await Promise.all(crowd.flatMap(join));

  expect((await log.ok("GET", "/presence")).members).toHaveLength(1000);
  const heard = (raw) => raw.of("presence").flatMap((frame) => frame.set ?? []).length;
  await expect.poll(() => crowd.map(heard)).toEqual(crowd.map(() => 1000));
  // A frame for each join would be 1,000.
  expect(Math.max(...crowd.map((raw) => raw.of("presence").length))).toBeLessThan(50);
});

test("fast updates are joined, and the last one stands", async () => {
  const { user } = await fresh("plain");
  const room = presence(user("ann").topic, { state: -1 });
  const lists = [];
  room.subscribe((members) => lists.push(members));
  await room.ready;
  await Promise.all(range(500).map((n) => room.update(n)));
  await expect.poll(() => shown(room.members)).toEqual(["ann:499"]);
  expect(lists.length).toBeLessThan(5);
  expect([lists[0], lists.at(-1)]).toEqual([[], room.members]);
});

test("joining takes the right to publish, and watching the right to subscribe", async () => {
  const { user, name, http } = await fresh("relayed", {});
  const room = presence(user("reader", { grants: { subscribe: [name] } }).topic);
  await room.ready;
  await expect(room.join(1)).rejects.toMatchObject({ code: "forbidden" });
  const grants = { publish: [name] };
  await expect(presence(user("writer", { grants }).topic).ready).rejects.toMatchObject({ code: "forbidden" });
  expect((await (await http("writer", grants)).request("GET", "/presence")).status).toBe(403);
});

test("it has the shape of every live value", async () => {
  const { user, name } = await fresh("plain");
  const room = presence(user("ann").topic, { state: 1 });
  const refused = presence(user("writer", { grants: { publish: [name] } }).topic);
  const errors = [];
  const { subscribe } = refused;
  subscribe(() => errors.push(refused.error?.code));
  await expect.poll(() => [shown(room.state), errors]).toEqual([["ann:1"], [undefined, "forbidden"]]);
  expect([room.state === room.members, room.error]).toEqual([true, undefined]);
});

test("a state that is too large or not JSON is refused, and so is more than a socket can remember", async () => {
  const { user, socket, log } = await fresh("plain");
  const room = presence(user("ann").topic);
  await expect(room.join("x".repeat(1024))).rejects.toMatchObject({ code: "too_large" });
  await expect(room.join(new Map())).rejects.toThrow(/Map/);
  await expect(room.update(1)).rejects.toThrow(/call join/);
  expect(() => presence(user("ann").topic, { lease: 5 })).toThrow(/lease/);

  const raw = await socket();
  const join = async (id, line) => (await raw.call({ op: "presence.join", id }, [line])).error?.code;
  expect(await join("a", '1},{"id":"forged"')).toBe("invalid_json");
  expect(await join("a", `"${"é".repeat(600)}"`)).toBe("too_large");
  const codes = await Promise.all(range(8).map((n) => join(`t${n}`, `"${"x".repeat(1000)}€"`)));
  expect(codes).toEqual([...Array(5).fill(undefined), ...Array(3).fill("limit_exceeded")]);
  expect((await log.ok("GET", "/presence")).members).toHaveLength(5);
});
