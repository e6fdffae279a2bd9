// One shape for each broker, so that one suite serves all. `place(name)` makes a stream, subject or topic. Its `put`,
// `messages` and `deadLetters` use the driver alone, on messages of the form `{ body, headers }`.

import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { connect, headers as natsHeaders } from "@nats-io/transport-node";
import * as bridges from "../../../src/node/bridge/index.ts";
import { findProgram } from "./programs.ts";

export async function openRedis(port, { RESP = 3 } = {}) {
  const { createClient } = await import("redis");
  const redis = createClient({ RESP, socket: { host: "127.0.0.1", port, reconnectStrategy: 100 } }).on(
    "error",
    () => {},
  );
  await redis.connect();
  async function range(stream) {
    const entries = await redis.withTypeMapping({ 36: Buffer }).xRange(stream, "-", "+");
    return entries.map(({ message: { data, ...fields } }) => ({
      body: data,
      headers: Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, `${value}`])),
    }));
  }
  return {
    redis,
    prefix: "ce_",
    source: (stream, options) => bridges.redisSource(redis, { stream, ...options }),
    sink: (stream, options) => bridges.redisSink(redis, { stream, ...options }),
    place: async (stream) => ({
      put: (all) => Promise.all(all.map(({ body, headers }) => redis.xAdd(stream, "*", { ...headers, data: body }))),
      messages: () => range(stream),
      deadLetters: () => range(`${stream}:dead-letters`),
    }),
    close: () => redis.destroy(),
  };
}

const connectNats = (port) =>
  connect({ servers: `127.0.0.1:${port}`, maxReconnectAttempts: -1, reconnectTimeWait: 100 });

function toNatsHeaders(record = {}) {
  const headers = natsHeaders();
  for (const [name, value] of Object.entries(record)) headers.set(name, value);
  return headers;
}

const fromNats = ({ data, headers }) => ({
  body: Buffer.from(data),
  headers: Object.fromEntries([...(headers ?? [])].map(([name, [value]]) => [name, value])),
});

export async function openNats(port) {
  const nats = await connectNats(port);
  function heard(subject) {
    const all = [];
    nats.subscribe(subject, { callback: (_, message) => all.push(fromNats(message)) });
    return () => nats.flush().then(() => [...all]);
  }
  return {
    nats,
    prefix: "ce-",
    source: (subject, options) =>
      bridges.natsSource(nats, { subject, headers: natsHeaders, deadLetters: `dead.${subject}`, ...options }),
    sink: (subject, options) => bridges.natsSink(nats, { subject, headers: natsHeaders, ...options }),
    async place(subject) {
      const place = { messages: heard(subject), deadLetters: heard(`dead.${subject}`) };
      await nats.flush();
      const put = (all) => {
        for (const { body, headers } of all) nats.publish(subject, body, { headers: toNatsHeaders(headers) });
        return nats.flush();
      };
      return { ...place, put };
    },
    close: () => nats.close(),
  };
}

export async function openJetStream(port) {
  const nats = await connectNats(port);
  const { jetstream, jetstreamManager } = await import("@nats-io/jetstream");
  const js = jetstream(nats);
  const manager = await jetstreamManager(nats);
  async function stored(stream) {
    const max_messages = (await manager.streams.info(stream)).state.messages;
    if (max_messages === 0) return [];
    const consumer = await js.consumers.get(stream);
    return Array.fromAsync(await consumer.fetch({ max_messages }), fromNats);
  }
  return {
    js,
    manager,
    prefix: "ce-",
    source: (stream, options) => bridges.jetStreamSource(js, { stream, headers: natsHeaders, ...options }),
    sink: (subject, options) => bridges.jetStreamSink(js, { subject, headers: natsHeaders, ...options }),
    async place(name, config = {}) {
      await manager.streams.add({ name, subjects: [name], ...config });
      const publish = ({ body, headers }) =>
        js.publish(name, body, { headers: toNatsHeaders(headers), timeout: 60_000 });
      return {
        put: (all) => Promise.all(all.map(publish)),
        messages: () => stored(name),
        deadLetters: () => stored(`${name}_DEAD_LETTERS`),
      };
    },
    close: () => nats.close(),
  };
}

export async function openKafka(port) {
  const { default: kafkajs } = await import("kafkajs");
  const kafka = new kafkajs.Kafka({ brokers: [`127.0.0.1:${port}`], logLevel: kafkajs.logLevel.NOTHING });
  const producer = kafka.producer();
  await producer.connect();
  /** Read by kcat, so that a second client sees what ours wrote. */
  async function records(topic) {
    const args = ["-C", "-b", `127.0.0.1:${port}`, "-t", topic, "-e", "-J", "-q", "-X", "fetch.wait.max.ms=10"];
    const { stdout } = await promisify(execFile)(findProgram("kcat"), args, { encoding: "latin1", maxBuffer: 2 ** 26 });
    const bytes = (text) => Buffer.from(text ?? "", "latin1");
    return stdout
      .split("\n")
      .filter(Boolean)
      .map((line) => {
        const { key, payload, headers = [] } = JSON.parse(line);
        const pairs = headers.flatMap((name, at) => (at % 2 ? [] : [[name, `${bytes(headers[at + 1])}`]]));
        return {
          key: key && `${bytes(key)}`,
          body: payload === null ? undefined : bytes(payload),
          headers: Object.fromEntries(pairs),
        };
      });
  }
  const consumer = { sessionTimeout: 4000, rebalanceTimeout: 4000, heartbeatInterval: 400, maxWaitTimeInMs: 100 };
  return {
    producer,
    prefix: "ce_",
    source: (topic, options) => bridges.kafkaSource(kafka, { topic, consumer, ...options }),
    sink: (topic, options) => bridges.kafkaSink(kafka, { topic, ...options }),
    async place(topic) {
      // Asking about a topic makes the mock cluster create it.
      const admin = kafka.admin();
      await admin.connect();
      await admin.fetchTopicMetadata({ topics: [topic] }).finally(() => admin.disconnect());
      const toRecord = ({ body, headers }) => ({
        key: headers?.ce_partitionkey,
        value: body,
        headers,
        ...(!headers?.ce_partitionkey && { partition: 0 }),
      });
      return {
        put: (all) => producer.send({ topic, messages: all.map(toRecord) }),
        messages: () => records(topic),
        deadLetters: () => records(`${topic}.dead-letters`),
      };
    },
    close: () => producer.disconnect(),
  };
}
