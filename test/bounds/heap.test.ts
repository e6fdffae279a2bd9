// Objects share an isolate of 128 MB, so none may keep the data of a request that is over.
import { expect, test } from "vitest";
import { MAX_BODY_BYTES, MAX_FRAME_BYTES, MAX_REQUEST_EVENTS } from "../../src/protocol/limits.ts";
import { httpGroup, range, useServer } from "../groups/setup.ts";
import { httpTopic } from "../support/http.ts";
import { MAX_HEAP_MB } from "../support/meter/limits.ts";
import { heapAfterCollection, METERED_WORKER } from "../support/meter/read.ts";
import { JSON_BODY, streamOf } from "../worker/serve.ts";

const TOPICS = 100;
// An object that was evicted would hold nothing, and prove nothing.
const kept = (className) => ({ className, useSQLite: true, unsafePreventEviction: true });
const durableObjects = {
  TIDELOG_TOPICS: kept("TidelogTopic"),
  TIDELOG_RELAYS: kept("TidelogRelay"),
  TIDELOG_DIRECTORY: kept("TidelogDirectory"),
};
const world = useServer({ worker: METERED_WORKER, miniflare: { inspectorPort: 0, durableObjects } });

/** `count` events whose list is just under `bytes` of JSON. V8 keeps the text with two bytes a character. */
function filling(bytes, count, more = {}) {
  const event = (n, data) => ({
    type: "an.event.of.some.type",
    partitionkey: `a-key-of-some-length-${n}`,
    ...more,
    data,
  });
  const room = Math.floor((bytes - 1000) / count) - JSON.stringify(event(count, "")).length - 4;
  return range(count).map((n) => event(n, "€".padEnd(room, "x")));
}

const LARGE = JSON.stringify(filling(MAX_BODY_BYTES, 10));
const MANY = JSON.stringify(filling(MAX_BODY_BYTES, MAX_REQUEST_EVENTS));
const LATER = JSON.stringify(filling(MAX_BODY_BYTES, 10, { deliverat: "2999-01-01T00:00:00Z" }));
const FRAME = filling(MAX_FRAME_BYTES, 4);
const sockets = [];

async function sendFrame(log, frame) {
  const socket = await log.socket();
  sockets.push(socket);
  await socket.call({ op: "listen" });
  expect((await socket.call(frame, FRAME)).error).toBeUndefined();
}

const WAYS = {
  "a batch of the most events": (log) => log.publish(MANY),
  "a batch, and a read of it": async (log) => {
    await log.publish(LARGE);
    expect((await log.read({ format: "pages", type: "an.**" })).pages).not.toEqual([]);
  },
  "a batch, and a pull whose lease is open": async (log) => {
    await httpGroup(log).join({ types: ["an.**"], lease: "1h" });
    await log.publish(LARGE);
    expect(await httpGroup(log).pull()).not.toEqual([]);
  },
  "a batch on partitions": async (log) => {
    await log.configure({ partitions: 2 });
    await log.publish(LARGE);
  },
  "a batch for later": (log) => log.publish(LATER),
  "an ack with events": async (log) => {
    const group = httpGroup(log);
    await group.join();
    await log.publish(range(10).map(() => ({ type: "job" })));
    const events = JSON.parse(LARGE);
    const acks = (await group.pull()).map(({ lease }, at) => ({ lease, publish: [events[at]] }));
    expect(await group.ok("POST", "/ack", { acks })).toEqual({ lost: [] });
  },
  "a stream's append": async (log) => {
    expect((await streamOf(world.server, log.name).request("PUT", JSON_BODY, LARGE)).status).toBe(201);
  },
  "a keyed batch, a snapshot and a history": async (log) => {
    const key = FRAME[0].partitionkey;
    await log.configure({ keyed: true });
    await log.publish(LARGE);
    await log.ok("PUT", `/snapshots?key=${key}&name=s&version=1`, FRAME);
    expect((await log.ok("GET", `/history?key=${key}`)).events).toHaveLength(1);
  },
  "a frame, on a socket that stays open": (log) => sendFrame(log, { op: "publish", producer: "p", seq: 1 }),
  "a frame through a relay": async (log) => {
    await log.configure({ socketsPerObject: 1 });
    sockets.push(await log.socket());
    await sendFrame(log, { op: "publish", producer: "p", seq: 1 });
  },
};
const SHARE = TOPICS / Object.keys(WAYS).length;

test(`${TOPICS} topics that each last took the largest request hold under ${MAX_HEAP_MB} MB`, async () => {
  const heap = () => heapAfterCollection(world.server);
  for (const [name, way] of Object.entries(WAYS)) {
    for (const _ of range(SHARE)) await way(httpTopic(world.server));
    // What a request sets off, such as sending its events to sockets, may outlast its answer.
    await expect.poll(heap, { interval: 500, message: `MB, after ${name}` }).toBeLessThan(MAX_HEAP_MB);
  }
  for (const socket of sockets) socket.close();
}, 300_000);

test(`groups that each remember the longest list of types hold under ${MAX_HEAP_MB} MB`, async () => {
  const log = httpTopic(world.server);
  const types = range(100).map((n) => `${n}`.padEnd(1000, "€"));
  await log.publish({ type: "job" });
  for (const n of range(160)) {
    const group = httpGroup(log, `g${n}`);
    await group.join({ types });
    await group.pull();
    await group.join({ types: ["job"] });
  }
  // The directory's figures are made from every group's state.
  expect((await fetch(`${world.server.url}/v1/topics?refresh=true&prefix=${log.name}`)).status).toBe(200);
  expect(await heapAfterCollection(world.server)).toBeLessThan(MAX_HEAP_MB);
}, 300_000);
