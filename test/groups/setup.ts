import { afterAll, afterEach, beforeAll, expect } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { freshTopic, httpTopic } from "../support/http.ts";

/** Events of one type whose data count up from `from`. `keyOf` may give each a key. */
export const jobs = (count, keyOf = (_n) => undefined, from = 0) =>
  Array.from({ length: count }, (_, at) => ({ type: "job", data: from + at, partitionkey: keyOf(from + at) }));

export const dataOf = (list) => list.map(({ event }) => event.data);

export const range = (count) => Array.from({ length: count }, (_, at) => at);

/** A retry policy that keeps no test waiting. */
export const quick = { delay: 10, backoff: "fixed" };

export const aborted = (signal) =>
  new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)));

/** One group over plain HTTP. */
export function httpGroup(http, name = "g") {
  const path = `/groups/${encodeURIComponent(name)}`;
  const ok = (method, below = "", body = undefined) => http.ok(method, path + below, body);
  const settle = (deliveries, how = {}) =>
    ok("POST", "/ack", { acks: [deliveries].flat().map(({ lease }) => ({ lease, ...how })) });
  return {
    ok,
    settle,
    request: (method, below = "", body = undefined) => http.request(method, path + below, body),
    join: (settings = {}) => ok("PUT", "", settings),
    info: () => ok("GET"),
    pull: async (request = {}) => (await ok("POST", "/pull", { max: 100, ...request })).deliveries,
    deadLetters: (query = {}) => ok("GET", `/dead-letters?${new URLSearchParams(query)}`),
    reaches: (figures) => expect.poll(() => ok("GET")).toMatchObject(figures),
  };
}

/** One server for the file. `fresh` gives a new topic, as a client and plain HTTP see it, and its group "g". */
export function useServer(options = undefined) {
  const clients = [];
  const world = {
    server: undefined,
    connect(given = {}) {
      const client = world.server.connect({ reconnect: { delay: 20, maxDelay: 200 }, ...given });
      clients.push(client);
      return client;
    },
    fresh(prefix = undefined) {
      const http = httpTopic(world.server, freshTopic(prefix));
      const client = world.connect();
      return { http, client, topic: client.topic(http.name), group: httpGroup(http) };
    },
  };
  beforeAll(async () => {
    world.server = await startServer(options);
  });
  afterEach(() => Promise.all(clients.splice(0).map((client) => client.close())));
  afterAll(() => world.server?.close());
  return world;
}
