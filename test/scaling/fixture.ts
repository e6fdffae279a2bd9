import { afterAll, beforeAll, onTestFinished } from "vitest";
import { startServer } from "../../src/testing/server.ts";
import { collect } from "../client/fixture.ts";
import { freshTopic, httpTopic } from "../support/http.ts";
import { QUICK } from "../support/page.ts";
import { startProxy } from "../support/proxy.ts";
import { probesOf, WORKER } from "./probes.ts";

/** One object; one socket to an object; eight partitions. */
export const LAYOUTS = ["plain", "relayed", "partitioned"];

export const SECRET = "a-secret-that-is-only-for-these-tests";

const EVERYTHING = { admin: ["**"] };

/**
 * One server for a test file, with tokens on. The function gives a test its own topic, in one of the `LAYOUTS`.
 * `probes` and `evictAll` need the default `worker`.
 */
export function useTopics({ vars = {}, ...options } = {}) {
  let server = null;
  beforeAll(async () => {
    server = await startServer({ worker: WORKER, ...options, vars: { TIDELOG_SECRET: SECRET, ...vars } });
  });
  afterAll(() => server.close());

  return async (layout, settings = undefined) => {
    const name = `${layout}/${freshTopic()}`;
    const http = async (subject, grants = EVERYTHING) =>
      httpTopic(server, name, await server.token({ subject, ...grants }));
    const log = await http("admin");
    if (settings) await log.configure(settings);
    const probes = probesOf(server, name);

    function user(subject, { grants = EVERYTHING, ...options } = {}) {
      const client = server.connect({ token: () => server.token({ subject, ...grants }), ...QUICK, ...options });
      onTestFinished(() => client.close());
      return { client, topic: client.topic(name), errors: collect(client.lifecycle, "error") };
    }

    return {
      server,
      name,
      log,
      http,
      probes,
      user,
      async userBehindProxy(subject, options = {}) {
        const proxy = await startProxy(server.url);
        const connected = user(subject, { url: proxy.url, ...options });
        onTestFinished(() => proxy.close());
        return { ...connected, proxy };
      },
      async socket(subject = "raw", grants = undefined, options = undefined) {
        const socket = await (await http(subject, grants)).socket(options);
        onTestFinished(() => socket.close());
        return socket;
      },
      /** Has the topic's own object, its first relays and any partitions hibernate. */
      async evictAll(relays = layout === "plain" ? 0 : 3) {
        const evict = async (probe, object, className) => {
          // Only an object that is running can be evicted.
          await probe;
          await server.evict(object, className);
        };
        for (let at = 1; at <= relays; at++) await evict(probes.relay(at), `${name}*${at}`, "TidelogRelay");
        if (layout === "partitioned") for (let at = 0; at < 8; at++) await evict(probes.partition(at), `${name}*${at}`);
        await evict(probes.home(), name);
      },
    };
  };
}
