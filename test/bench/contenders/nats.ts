import { spawn, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { wsconnect } from "@nats-io/nats-core";
import { TYPE } from "../measure.ts";

/** A deep pull buffer, as its docs advise for throughput. The default is 100. */
const BUFFERED = 5000;

async function listen(folder) {
  const config = join(folder, "nats.conf");
  const websocket = 'websocket { host: "127.0.0.1", port: -1, no_tls: true }';
  await writeFile(config, `host: "127.0.0.1"\nport: -1\njetstream { store_dir: "${folder}" }\n${websocket}\n`);
  const server = spawn("nats-server", ["-c", config], { stdio: ["ignore", "ignore", "pipe"] });
  let url;
  for await (const line of createInterface({ input: server.stderr })) {
    url ??= /ws:\/\/\S+/.exec(line)?.[0];
    if (line.includes("Server is ready")) break;
  }
  server.stderr.resume();
  return { server, connect: () => wsconnect({ servers: url }) };
}

/** JetStream on disk, through nats.js over a WebSocket. */
export async function startNats() {
  if (spawnSync("nats-server", ["--version"]).error) {
    console.log("nats-server is missing, so NATS is left out. On Debian: apt-get install nats-server");
    return undefined;
  }
  const folder = await mkdtemp(join(tmpdir(), "tidelog-bench-"));
  const { server, connect } = await listen(folder);
  const control = await connect();
  const manager = await jetstreamManager(control);
  let topics = 0;
  return {
    async topic() {
      const name = `bench${++topics}`;
      await manager.streams.add({ name, subjects: [name], storage: "file" });
      return name;
    },
    async writer(name) {
      const connection = await connect();
      const client = jetstream(connection, { timeout: 60_000 });
      return {
        append: (data) => client.publish(name, JSON.stringify({ type: TYPE, data })),
        close: () => connection.close(),
      };
    },
    async reader(name, hear) {
      const connection = await connect();
      const ordered = await jetstream(connection).consumers.get(name);
      const callback = (message) => hear(message.json().data);
      const messages = await ordered.consume({ max_messages: BUFFERED, callback });
      return { close: () => messages.close().then(() => connection.close()) };
    },
    async member(name, hear) {
      const durable = randomUUID();
      await manager.consumers.add(name, { durable_name: durable, ack_policy: "explicit", max_ack_pending: -1 });
      const connection = await connect();
      const consumer = await jetstream(connection).consumers.get(name, durable);
      const callback = (message) => {
        hear(message.json().data);
        message.ack();
      };
      const messages = await consumer.consume({ max_messages: BUFFERED, callback });
      return {
        async close() {
          while ((await consumer.info()).num_ack_pending > 0);
          await messages.close();
          await connection.close();
        },
      };
    },
    async stop() {
      await control.close();
      server.kill("SIGKILL");
      await once(server, "exit");
      await rm(folder, { recursive: true });
    },
  };
}
