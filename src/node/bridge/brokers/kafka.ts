import { abortable, deferred, ignore, onAbort } from "../../../client/waiting.ts";
import { checkFunction } from "../../../handlers/options.ts";
import { toBase64 } from "../../../protocol/base64.ts";
import { messageOf, TidelogError } from "../../../protocol/errors.ts";
import type { BridgeMessage, BridgeSink, BridgeSource, SourceMessage, SourceRun } from "../contract.ts";
import { IDLE_WAIT_MS } from "../limits.ts";
import { reasonOf } from "../refusals.ts";
import { decode, encode, KAFKA_BINDING } from "./binding.ts";
import { type Header, utf8 } from "./headers.ts";
import type { FetchedBatch, FetchedRecord, KafkaConnection, KafkaConsumer, KafkaRecord } from "./kafka-driver.ts";
import {
  type BrokerSinkOptions,
  type BrokerSourceOptions,
  checkDeadLetters,
  checkMode,
  checkPlace,
  POSITION,
  REASON,
} from "./options.ts";

export interface KafkaSourceOptions extends BrokerSourceOptions {
  topic: string;
  /** The consumer group. A new one starts at the earliest offset. The default is `"tidelog.<topic>"`. */
  group?: string;
  /** Further options for `kafka.consumer`. */
  consumer?: object;
  /** Further options for `kafka.producer`, which writes the dead letters. */
  producer?: object;
}

export interface KafkaSinkOptions extends BrokerSinkOptions {
  topic: string;
  /** Further options for `kafka.producer`. */
  producer?: object;
}

interface Writer {
  write(records: KafkaRecord[]): Promise<void>;
  close(): Promise<void>;
}

const TOO_LARGE = ["MESSAGE_TOO_LARGE", "RECORD_LIST_TOO_LARGE"];

/** Writes to one topic, waiting for all replicas. It connects when it is first used, and again after a failure. */
function writer(kafka: KafkaConnection, topic: string, options: object | undefined): Writer {
  let producer: ReturnType<KafkaConnection["producer"]> | undefined;
  return {
    async write(messages) {
      producer ??= kafka.producer({ maxInFlightRequests: 1, ...options });
      try {
        await producer.connect();
        await producer.send({ topic, acks: -1, messages });
      } catch (cause) {
        const { type } = cause as { type?: string };
        if (TOO_LARGE.includes(type ?? "")) throw new TidelogError("too_large", messageOf(cause), { cause });
        // A compacted topic refuses a record with no key in this way.
        if (type === "INVALID_RECORD") throw new TidelogError("invalid_event", messageOf(cause), { cause });
        throw cause;
      }
    },
    close: async () => producer?.disconnect(),
  };
}

function readRecord(record: FetchedRecord, partition: number, { topic, type }: KafkaSourceOptions): BridgeMessage {
  const headers = Object.entries(record.headers ?? {}).flatMap(([name, values]) =>
    [values ?? ""].flat().map((value): Header => [name, value ?? ""]),
  );
  const key = Buffer.from(record.key ?? "");
  const time = Number(record.timestamp);
  return decode({ headers, body: record.value === null ? undefined : Buffer.from(record.value) }, KAFKA_BINDING, {
    // A topic that is made anew counts from 0 again, and the time tells its records from the old one's.
    id: `${partition}-${record.offset}-${record.timestamp}`,
    source: `kafka:${topic}`,
    type,
    partitionkey: (utf8(key) ?? `base64:${toBase64(key)}`) || undefined,
    time: time > 0 && time < 1e14 ? new Date(time).toISOString() : undefined,
  });
}

/** Reads a Kafka topic as a member of a consumer group. */
export function kafkaSource(kafka: KafkaConnection, options: KafkaSourceOptions): BridgeSource {
  checkFunction(kafka?.consumer, "The Kafka client's consumer");
  const topic = checkPlace(options?.topic, "topic");
  const groupId = checkPlace(options.group ?? `tidelog.${topic}`, "group");
  const deadLetters = writer(
    kafka,
    checkDeadLetters(options.deadLetters ?? `${topic}.dead-letters`, topic),
    options.producer,
  );

  const toMessage = (record: FetchedRecord, partition: number): SourceMessage => ({
    read: () => readRecord(record, partition, options),
    async setAside(reason) {
      const why = { [REASON]: reasonOf(reason), [POSITION]: `${topic} ${partition} ${record.offset}` };
      const { key, value, headers } = record;
      await deadLetters.write([{ key, value, headers: { ...headers, ...why } }]).catch((error: unknown) => {
        // The record is still in its own topic, at that position.
        if ((error as TidelogError).code === "too_large")
          return deadLetters.write([{ key, value: null, headers: why }]);
        throw error;
      });
    },
  });

  async function passFetched(consumer: KafkaConsumer, run: SourceRun, fetched: FetchedBatch): Promise<void> {
    const { partition, messages } = fetched.batch;
    // The group would take a member that waits for its sink for dead.
    const beating = setInterval(() => fetched.heartbeat().catch(ignore), IDLE_WAIT_MS / 2);
    try {
      for (let at = 0; at < messages.length && !run.signal.aborted && !fetched.isStale(); at += run.batchSize) {
        const records = messages.slice(at, at + run.batchSize);
        await run.pass(records.map((record) => toMessage(record, partition)));
        // The last offset of all may be a transaction's marker, which is not among the messages.
        const offset =
          at + run.batchSize < messages.length ? (records.at(-1) as FetchedRecord).offset : fetched.batch.lastOffset();
        fetched.resolveOffset(offset);
        await consumer.commitOffsets([{ topic, partition, offset: `${BigInt(offset) + 1n}` }]);
      }
    } finally {
      clearInterval(beating);
    }
  }

  return {
    name: options.name ?? `kafka:${topic}`,
    async run(run) {
      // The bridge starts a new consumer itself, and one that restarted too would run beside it.
      const retry = { ...(options.consumer as { retry?: object })?.retry, restartOnFailure: async () => false };
      const settings = { maxWaitTimeInMs: IDLE_WAIT_MS, ...options.consumer, retry, groupId };
      const consumer = kafka.consumer(settings);
      const ended = deferred();
      const off = onAbort(run.signal, ended.resolve);
      consumer.on("consumer.crash", ({ payload }) => ended.reject(payload.error));
      let inHand: Promise<void> | undefined;
      consumer.on("consumer.fetch", () => inHand || run.pass([]));
      const eachBatch = (fetched: FetchedBatch): Promise<void> => {
        inHand = passFetched(consumer, run, fetched).finally(() => {
          inHand = undefined;
        });
        return inHand;
      };
      try {
        await abortable(consumer.connect(), run.signal);
        await consumer.subscribe({ topics: [topic], fromBeginning: true });
        await Promise.race([
          consumer.run({ autoCommit: false, eachBatchAutoResolve: false, eachBatch }),
          ended.promise,
        ]);
        await ended.promise;
      } finally {
        off();
        // Once it is stopping, a consumer commits nothing.
        await inHand?.catch(ignore);
        await Promise.allSettled([consumer.disconnect(), deadLetters.close()]);
      }
    },
    async lag() {
      const admin = kafka.admin();
      try {
        await admin.connect();
        const [committed] = await admin.fetchOffsets({ groupId, topics: [topic] });
        const places = new Map(committed?.partitions.map(({ partition, offset }) => [partition, Number(offset)]));
        const ends = await admin.fetchTopicOffsets(topic);
        return ends.reduce(
          (sum, { partition, high, low }) => sum + Number(high) - Math.max(Number(low), places.get(partition) ?? 0),
          0,
        );
      } finally {
        await admin.disconnect();
      }
    },
  };
}

/** Writes events to a Kafka topic. An event's key is its record's, so that they share a partition and keep order. */
export function kafkaSink(kafka: KafkaConnection, options: KafkaSinkOptions): BridgeSink {
  checkFunction(kafka?.producer, "The Kafka client's producer");
  const topic = checkPlace(options?.topic, "topic");
  const mode = checkMode(options);
  const { write, close } = writer(kafka, topic, options.producer);
  const toRecord = (message: BridgeMessage): KafkaRecord => {
    const { headers, body } = encode(message, KAFKA_BINDING, mode);
    const named = [...Map.groupBy(headers, ([name]) => name)].map(([name, all]) => [
      name,
      all.map(([, value]) => Buffer.from(value)),
    ]);
    return {
      key: message.event.partitionkey,
      value: body ? Buffer.from(body) : null,
      headers: Object.fromEntries(named),
    };
  };
  return { name: options.name ?? `kafka:${topic}`, send: async (messages) => write(messages.map(toRecord)), close };
}
