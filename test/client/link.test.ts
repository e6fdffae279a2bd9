import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { httpTopic } from "../support/http.ts";
import { collect, numbered, range, useServer } from "./fixture.ts";

const setUp = useServer();
const heartbeat = { interval: 100, timeout: 2500 };

async function subscribed(topic) {
  const subscription = topic.subscribe();
  const seen = collect(subscription);
  await subscription.ready;
  return seen;
}

/** Publishes until the socket has carried an event, which no read has fetched. */
async function untilLive({ log, proxy }, seen) {
  for (let reads = -1; reads !== proxy.requests.length; ) {
    reads = proxy.requests.length;
    const { length } = seen;
    await log.publish(numbered([length]));
    await expect.poll(() => seen.length).toBeGreaterThan(length);
  }
}

test("when packets vanish it notices, and misses nothing when the old socket goes and another drop follows", async () => {
  const world = await setUp();
  const { open, proxy, log } = world;
  const { client, topic } = open({ heartbeat });
  const seen = await subscribed(topic);
  await untilLive(world, seen);
  const states = collect(client.lifecycle, "state");
  const dropOld = proxy.swallow();
  const first = seen.length;
  await log.publish(numbered([first]));
  await topic.publish("n", first + 1);
  await expect.poll(() => seen).toEqual(range(first + 2));
  expect(states[0].state).toBe("connecting");
  await expect.poll(async () => (await log.info()).sockets).toBeGreaterThan(1);
  dropOld();
  await log.publish(numbered([first + 2]));
  proxy.cut();
  await log.publish(numbered([first + 3]));
  await expect.poll(() => [seen, client.state]).toEqual([range(first + 4), "online"]);
});

test("after dozens of failed attempts there is one socket, and one call for each event", async () => {
  const { open, proxy, log } = await setUp();
  const { client, topic } = open({ reconnect: { delay: 1, maxDelay: 5 } });
  const seen = await subscribed(topic);
  proxy.refuse();
  await log.publish(numbered([0]));
  await expect.poll(() => proxy.refused).toBeGreaterThan(80);
  expect(client.state).toBe("offline");
  proxy.restore();
  await expect.poll(() => proxy.sockets).toBe(1);
  await topic.publish("n", 1);
  await expect.poll(() => [seen, client.state]).toEqual([[0, 1], "online"]);
  // The Worker keeps a long poll's socket a little longer than the poll.
  await expect.poll(async () => (await log.info()).sockets).toBe(1);
});

test("reconnect() cuts a long wait short", async () => {
  const { open, proxy, logged } = await setUp();
  proxy.refuse();
  const { client, topic } = open({ reconnect: { delay: "1h", maxDelay: "1h" } });
  await topic.enqueue("n", 1);
  await expect.poll(() => proxy.refused).toBeGreaterThan(1);
  await expect.poll(() => client.state).toBe("offline");
  proxy.restore();
  await expect.poll(() => client.reconnect() ?? logged()).toEqual([1]);
});

test("where no socket can be had it works over HTTP, and goes back to one when it can", async () => {
  const world = await setUp();
  const { open, proxy } = world;
  proxy.refuseSockets();
  const { client, topic } = open();
  const seen = await subscribed(topic);
  for (const n of range(3)) await topic.publish("n", n);
  await expect.poll(() => seen).toEqual(range(3));
  expect([client.state, proxy.sockets]).toEqual(["online", 0]);
  proxy.restore();
  await expect.poll(() => proxy.sockets).toBe(1);
  await untilLive(world, seen);
  expect([seen, proxy.sockets]).toEqual([range(seen.length), 1]);
});

test("an answer from a captive portal is not taken for the server's", async () => {
  const { open, logged } = await setUp();
  const portal = [
    new Response("<h1>Sign in</h1>", { headers: { "content-type": "text/html" } }),
    new Response("Forbidden", { status: 403 }),
    Response.json({ ok: true }),
    new Response(""),
  ];
  const given = { transport: "http", fetch: async (url, init) => answers.shift() ?? fetch(url, init) };
  let answers = portal.map((answer) => answer.clone());
  const { topic } = open(given);
  await topic.publish("n", 1);
  expect([answers, await logged()]).toEqual([[], [1]]);
  answers = portal;
  const seen = collect(topic.subscribe({ from: "start" }));
  await expect.poll(() => seen).toEqual([1]);
});

test("a frame that is not JSON costs the socket, and no event", async () => {
  const world = await setUp();
  let garble = false;
  class Garbling extends WebSocket {
    addEventListener(type, listener) {
      super.addEventListener(type, (event) => {
        const hit = garble && event.data?.includes('"page"');
        if (hit) garble = false;
        listener(hit ? { data: event.data.slice(0, -5) } : event);
      });
    }
  }
  const seen = await subscribed(world.open({ WebSocket: Garbling }).topic);
  await untilLive(world, seen);
  const { length } = seen;
  garble = true;
  await world.log.publish(numbered([length]));
  await expect.poll(() => seen).toEqual(range(length + 1));
  expect(garble).toBe(false);
});

test("subscribe, close and subscribe in one tick make one socket, and the last one is live", async () => {
  const world = await setUp();
  const { topic } = world.open();
  const first = topic.subscribe();
  const stale = collect(first);
  first.close();
  const seen = await subscribed(topic);
  await untilLive(world, seen);
  expect([stale, world.proxy.requests.filter((line) => line.endsWith("/socket")).length]).toEqual([[], 1]);
});

test("no more than 16 topics' sockets are kept idle", async () => {
  const { open, server, log } = await setUp();
  const { client } = open({ idleTimeout: "1h" });
  for (const n of range(20)) await client.topic(`${log.name}/${n}`).publish("n", n);
  const socketsOf = async (n) => (await httpTopic(server, `${log.name}/${n}`).info()).sockets;
  await expect.poll(() => Promise.all(range(20).map(socketsOf))).toEqual(range(20).map((n) => (n < 4 ? 0 : 1)));
});

test("a process ends by itself once its client is closed", async () => {
  const { server, log } = await setUp();
  const script = `
    import { connect, project } from "${new URL("../../dist/tidelog.js", import.meta.url)}";
    const client = connect({ url: "${server.url}", token: () => "t", idleTimeout: "1h", heartbeat: { timeout: "1h" } });
    const topic = client.topic("${log.name}");
    await Promise.all([topic.subscribe().ready, topic.publish("n", 7)]);
    const last = project(topic, { name: "last", initial: 0, reduce: (_, { data }) => data });
    await last.ready;
    await client.close();
    console.log(\`\${last.state}\`);`;
  const ended = await promisify(execFile)(process.execPath, ["--input-type=module", "-e", script], { timeout: 25_000 });
  expect(ended).toEqual({ stdout: "7\n", stderr: "" });
});

test("a socket is closed when nothing has used it for a while", async () => {
  const { open, proxy } = await setUp();
  const { topic } = open({ idleTimeout: 50 });
  await topic.publish("n", 1);
  await expect.poll(() => proxy.sockets).toBe(0);
  expect(await topic.publish("n", 2)).toHaveProperty("offset");
});

test.each([Infinity, "30d"])("waits of %s, which setTimeout cannot take, do not end at once", async (long) => {
  const { open, proxy } = await setUp();
  const { topic } = open({ idleTimeout: long, heartbeat: { interval: long, timeout: long } });
  await topic.publish("n", 1);
  expect((await topic.read().next()).value.data).toBe(1);
  await topic.publish("n", 2);
  expect(proxy.requests.map((line) => /socket|events|frames/.exec(line)[0])).toEqual(["socket", "events"]);
});

test("a client with nothing to do is not left offline by reconnect()", async () => {
  const { client, topic } = (await setUp()).open();
  const states = collect(client.lifecycle, "state");
  client.disconnect();
  client.reconnect();
  await topic.publish("n", 1);
  expect(states.map(({ state }) => state)).toEqual(["offline", "idle", "connecting", "online"]);
});
