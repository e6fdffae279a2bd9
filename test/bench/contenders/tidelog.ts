import { randomUUID } from "node:crypto";
import * as tidelog from "../../../src/index.ts";
import { signToken } from "../../../src/protocol/token.ts";
import { startServer } from "../../../src/testing/server.ts";
import { TYPE } from "../measure.ts";

/** Miniflare gzips responses in the server's one thread. On loopback that only costs time, so no contender does it. */
const uncompressed = (url, init) =>
  fetch(url, { ...init, headers: { ...init.headers, "accept-encoding": "identity" } });

/** The Worker as shipped, with tokens on, through the public client. */
export async function startTidelog(options = {}) {
  const secret = randomUUID();
  const server = await startServer({ ...options, vars: { TIDELOG_SECRET: secret } });
  const token = await signToken({ secret, subject: "bench", admin: ["**"], expiresIn: "6h" });
  const connect = () => tidelog.connect({ url: server.url, token, fetch: uncompressed });
  let topics = 0;
  return {
    server,
    token,
    connect,
    topic: () => `bench-${++topics}`,
    writer(name) {
      const client = connect();
      const topic = client.topic(name);
      return { append: (data) => topic.publish(TYPE, data), close: () => client.close() };
    },
    async reader(name, hear) {
      const client = connect();
      const subscription = client.topic(name).subscribe({ from: "start" });
      subscription.on(TYPE, (event) => hear(event.data));
      await subscription.ready;
      return client;
    },
    member(name, hear) {
      const client = connect();
      const options = { group: randomUUID(), from: "start", concurrency: 1000 };
      const consumer = tidelog.consume(client.topic(name), options, (event) => hear(event.data));
      // Closing waits until the last acknowledgement has been answered.
      return { close: () => consumer.close().then(() => client.close()) };
    },
    stop: () => server.close(),
  };
}

export async function httpJson({ server, token }, method, path, body) {
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(`${server.url}/v1/topics/${path}`, { method, headers, body: JSON.stringify(body) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}
