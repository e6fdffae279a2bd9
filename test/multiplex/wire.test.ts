// The multiplexed socket, as a client in another language would use it.

import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import * as limits from "../../src/protocol/limits.ts";
import { numbered, range } from "../client/fixture.ts";
import { measure } from "../support/meter/read.ts";
import { useManyTopics } from "./fixture.ts";

const setUp = useManyTopics();

/** It answers no probe by itself. */
async function openRaw({ server, token: ownToken }, headers = {}) {
  const url = `${server.url.replace("http", "ws")}/v1/topics/*/socket`;
  const socket = new WebSocket(url, { protocols: ["tidelog.v1"], headers });
  const messages = [];
  socket.addEventListener("message", ({ data }) => messages.push(data));
  const closed = once(socket, "close").then(([{ code }]) => code);
  onTestFinished(() => socket.close());
  await once(socket, "open");
  const frames = (number) =>
    messages.filter((text) => text.startsWith(`${number} {`)).map((text) => JSON.parse(text.slice(text.indexOf(" "))));
  const request = (number, topic, token = ownToken) => socket.send(`${number}+${JSON.stringify({ topic, token })}`);
  async function open(number, topic, token = ownToken) {
    request(number, topic, token);
    await expect.poll(() => frames(number), { interval: 5 }).not.toEqual([]);
    return frames(number)[0];
  }
  async function listen(number, topic) {
    await open(number, topic);
    socket.send(`${number} {"op":"listen","ref":1}`);
    await expect.poll(() => frames(number).length, { interval: 5 }).toBe(2);
  }
  return { socket, messages, closed, frames, request, open, listen };
}

test("each channel has its own token and rights, and one that is refused is told why", async () => {
  const world = await setUp();
  const [mine, theirs] = world.topics(2);
  const token = await world.server.token({ subject: "ann", subscribe: [mine] });
  const raw = await openRaw(world);
  expect(await raw.open(1, mine, token)).toMatchObject({ op: "ready", subject: "ann" });
  expect((await raw.open(2, theirs, token)).error.code).toBe("forbidden");
  expect((await raw.open(3, mine, "forged")).error.code).toBe("unauthenticated");
  expect((await raw.open(4, "*")).error.code).toBe("invalid_topic");
  expect(await raw.open(5, theirs)).toMatchObject({ op: "ready", subject: "admin" });
  raw.socket.send('1 {"op":"publish","ref":1,"producer":"p","seq":1}\n{"type":"n"}');
  raw.socket.send('2 {"op":"listen","ref":1}');
  raw.socket.send("5 ping");
  await expect.poll(() => raw.frames(1)[1]?.error.code).toBe("forbidden");
  await expect.poll(() => raw.messages).toContain("5 pong");
  expect([raw.messages.filter((text) => text.endsWith("-")), raw.frames(2).length]).toEqual([["2-", "3-", "4-"], 1]);
});

test("a page from an origin that is not allowed gets no channel", async () => {
  const world = await setUp();
  await world.set({ vars: { TIDELOG_ORIGINS: "https://app.example" } });
  const raw = await openRaw(world, { origin: "https://other.example" });
  expect((await raw.open(1, world.name)).error.detail).toContain("TIDELOG_ORIGINS");
});

test.each([
  ["hello", "starts with a number"],
  ["1#", "no mark"],
  ["1+[]", '{"topic"'],
  ['1+{"topic":"a","token":5}', '{"topic"'],
  ['0+{"topic":"a"}', "higher number"],
  [`1+${" ".repeat(20_000)}`, "characters at most"],
  [new Uint8Array(1), "not binary"],
])("malformed message %# ends the socket, with the reason", async (message, reason) => {
  const raw = await openRaw(await setUp());
  raw.socket.send(message);
  expect(await raw.closed).toBe(4400);
  expect(JSON.parse(raw.messages[0]).error).toMatchObject({
    code: "invalid_frame",
    detail: expect.stringContaining(reason),
  });
});

test("a topic's socket closes with its channel, also one that was still opening, and with the client's", async () => {
  const world = await setUp();
  const [first, second, late] = [...world.topics(2), ...world.topics(1, "slow-object")];
  await world.publishToAll([first, second, late], 0);
  await world.set({ stalled: true });
  const raw = await openRaw(world);
  raw.request(1, late);
  await raw.open(2, first);
  await raw.open(3, second);
  const { bill } = await measure(world.server, async () => {
    raw.socket.send("1-");
    for (const number of [4, 5]) {
      raw.request(number, late);
      await expect.poll(() => raw.messages).toContain(`${number}+`);
      raw.socket.send(`${number}-`);
    }
  });
  // While the first call is unanswered, further tries make none.
  expect(bill.objectRequests).toBe(0);
  raw.socket.send("2-");
  await world.untilSockets([first], 0);
  await world.set({ stalled: false });
  await raw.open(6, late);
  await world.untilSockets([second, late], 1);
  raw.socket.close();
  await world.untilSockets([second, late], 0);
  expect(raw.frames(1)).toEqual([]);
});

test("topics hibernate, a heartbeat wakes none, and a delivery costs no request", async () => {
  const world = await setUp();
  const { server } = world;
  const names = world.topics(3);
  await world.publishToAll(names, 0);
  const alone = await measure(server, () => world.publishToAll(names, 1));
  const raw = await openRaw(world);
  for (const [at, name] of names.entries()) await raw.listen(at + 1, name);
  for (const name of names) await server.evict(name);
  const idle = await measure(server, async () => {
    for (const number of [1, 2, 3]) raw.socket.send(`${number} ping`);
    await expect.poll(() => raw.messages.filter((text) => text.endsWith(" pong")).length).toBe(3);
  });
  expect(Object.values(idle.bill)).toEqual([0, 0, 0, 0, 0, 0]);
  const { bill } = await measure(server, async () => {
    await world.publishToAll(names, 2);
    await expect.poll(() => [1, 2, 3].map((number) => raw.frames(number)[2]?.events[0].data)).toEqual([2, 2, 2]);
  });
  expect([bill.objectRequests, bill.socketMessages]).toEqual([alone.bill.objectRequests, 0]);
});

const LONG = "x".repeat(100_000);

test("a quiet topic's event overtakes what a busy one has waiting, and the busy one loses nothing", async () => {
  const world = await setUp();
  const [busy, quiet] = world.topics(2);
  const raw = await openRaw(world);
  await raw.listen(1, busy);
  await raw.listen(2, quiet);
  for (const _ of range(15)) await world.publishToAll([busy], LONG);
  await world.publishToAll([quiet], "word");
  const pages = () => raw.messages.filter((text) => text.includes('"op":"page"')).map((text) => text[0]);
  await expect.poll(pages).toEqual(["1", "1", "1"]);
  const answer = (text) => text.startsWith("0?") && raw.socket.send(text);
  raw.socket.addEventListener("message", ({ data }) => answer(data));
  raw.messages.forEach(answer);
  await expect.poll(() => pages().length).toBe(16);
  expect(pages().indexOf("2")).toBeLessThanOrEqual(4);
});

test("for a client that does not read, the Worker gives up the busiest topics, and declines them from then on", async () => {
  const world = await setUp();
  const [quiet, ...busy] = world.topics(7);
  const raw = await openRaw(world);
  for (const [at, name] of [quiet, ...busy].entries()) await raw.listen(at + 1, name);
  await Promise.all(busy.map((name) => world.logOf(name).publish(numbered(Array(18).fill(LONG)))));
  const closed = () => raw.messages.filter((text) => /^\d+-$/.test(text)).map((text) => Number.parseInt(text, 10));
  await expect.poll(closed).not.toEqual([]);
  raw.request(8, busy[closed()[0] - 2]);
  await expect.poll(() => raw.messages).toContain("8!");
  expect(closed()).not.toContain(1);
  expect(closed().length).toBeLessThan(4);
});

test("channels past the limit are declined, and a socket ends before its request runs out of calls", async () => {
  const world = await setUp();
  const { MAX_CHANNELS, MAX_CHANNELS_ADMITTED } = limits;
  const raw = await openRaw(world);
  const ready = () => raw.messages.filter((text) => text.includes('"ready"')).length;
  const { mostSubrequests } = await measure(world.server, async () => {
    for (const number of range(MAX_CHANNELS + 1, 1)) raw.request(number, world.name);
    await expect.poll(ready).toBe(MAX_CHANNELS);
    expect(raw.messages.filter((text) => text.endsWith("!"))).toEqual([`${MAX_CHANNELS + 1}!`]);
    for (const number of range(MAX_CHANNELS, 1)) raw.socket.send(`${number}-`);
    for (const number of range(MAX_CHANNELS, 1000)) raw.request(number, world.name);
    await expect.poll(ready).toBe(MAX_CHANNELS_ADMITTED);
    raw.socket.send("1000-");
    raw.request(2000, world.name);
    expect(await raw.closed).toBe(1012);
  });
  expect(mostSubrequests).toBeGreaterThanOrEqual(MAX_CHANNELS_ADMITTED);
  expect(mostSubrequests).toBeLessThan(1000);
});

test("a socket that is only ever refused ends too", async () => {
  const raw = await openRaw(await setUp());
  for (const number of range(limits.MAX_CHANNEL_REQUESTS + 1, 1)) raw.request(number, `*${number}`, "t");
  expect(await raw.closed).toBe(1012);
});
