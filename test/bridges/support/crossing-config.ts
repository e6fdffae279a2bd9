// What `tidelog bridge` runs in the crash tests.

import { flushCompileCache } from "node:module";
import { bridge, relayOutbox, topicSink, topicSource } from "../../../src/node/bridge/index.ts";
import { stepped } from "./stepped.ts";

const { opener, port, direction, name, control } = JSON.parse(process.env.CROSSING);
const retry = { delay: 50, maxDelay: 300 };

export default async ({ client, onClose }) => {
  const backend = await (await import(direction === "outbox" ? "./databases.ts" : "./brokers.ts"))[opener](port);
  onClose(backend.close);
  // Node does this at exit, which a process that is killed never reaches.
  flushCompileCache();
  const topic = client.topic(name);
  if (direction === "outbox") {
    const to = () => stepped(topicSink(topic), control);
    return [relayOutbox({ outbox: backend.outbox({ table: name }), to, retry, claimFor: "1s", interval: 20 })];
  }
  const [from, to] =
    direction === "in"
      ? [backend.source(name), topicSink(topic)]
      : [topicSource(topic, { group: "out", lease: "2s" }), backend.sink(name)];
  const running = bridge({ from, to: stepped(to, control), retry });
  // This ping follows the subscription on the connection.
  if (backend.nats) setImmediate(() => backend.nats.flush().then(() => console.log("listening")));
  return [running];
};
