import { afterAll, beforeAll, onTestFinished } from "vitest";
import { connect, memoryStore } from "../../src/index.ts";
import { startServer } from "../../src/testing/server.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { QUICK } from "../support/page.ts";
import { startProxy } from "../support/proxy.ts";

/** `[from, from + 1, …]`, `count` long. */
export const range = (count, from = 0) => Array.from({ length: count }, (_, at) => from + at);

/** Events of type `n` with these numbers as their data. */
export const numbered = (numbers, type = "n") => numbers.map((data) => ({ type, data }));

/** The data of every event that `target` gets from now on, or of those of one type. */
export function collect(target, type = "**") {
  const seen = [];
  target.on(type, (event) => void seen.push(event.data));
  return seen;
}

/** One server for a test file. The function gives a test its own topic, proxy and store, and clients that share them. */
export function useServer(options = {}, token = async () => undefined) {
  let server = null;
  beforeAll(async () => {
    server = await startServer(options);
  });
  afterAll(() => server.close());

  return async () => {
    const log = httpTopic(server, freshTopic(), await token());
    const proxy = await startProxy(server.url);
    const store = memoryStore();
    const clients = [];
    onTestFinished(async () => {
      await Promise.all(clients.map((client) => client.close()));
      await proxy.close();
    });
    function open(given = {}, topicOptions = {}) {
      const client = connect({ url: proxy.url, store, ...QUICK, ...given });
      clients.push(client);
      return { client, topic: client.topic(log.name, topicOptions), errors: collect(client.lifecycle, "error") };
    }
    return { server, log, proxy, store, open, logged: async () => (await log.readAll()).map((event) => event.data) };
  };
}
