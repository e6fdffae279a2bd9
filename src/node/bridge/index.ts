// The D1 parts run in a Worker, so nothing here imports a module of Node's or touches `Buffer` as it loads.

export { type BridgeOptions, bridge } from "./bridge.ts";
export { type JetStreamSourceOptions, jetStreamSink, jetStreamSource } from "./brokers/jetstream.ts";
export { type KafkaSinkOptions, type KafkaSourceOptions, kafkaSink, kafkaSource } from "./brokers/kafka.ts";
export { type NatsSinkOptions, type NatsSourceOptions, natsSink, natsSource } from "./brokers/nats.ts";
export { type RedisSinkOptions, type RedisSourceOptions, redisSink, redisSource } from "./brokers/redis.ts";
export type { BridgeConfig } from "./config.ts";
export type { BridgeMessage, BridgeSink, BridgeSource, SourceMessage, SourceRun } from "./contract.ts";
export type { Bridge, BridgeHealth, BridgeLifecycle } from "./job.ts";
export { type D1Outbox, d1Inbox, d1Outbox } from "./sql/d1.ts";
export type { SqlTable, TableOptions } from "./sql/database.ts";
export type { InboxEvent, InboxOptions, SqlInbox } from "./sql/inbox.ts";
export { mysqlInbox, mysqlOutbox } from "./sql/mysql.ts";
export type { OutboxDeadLetter, OutboxEvent, OutboxFigures, SqlOutbox, TransactionalOutbox } from "./sql/outbox.ts";
export { postgresInbox, postgresOutbox } from "./sql/postgres.ts";
export {
  type DrainOutboxOptions,
  type DrainResult,
  drainOutbox,
  type RelayOutboxOptions,
  relayOutbox,
} from "./sql/relay.ts";
export { topicSink } from "./topic-sink.ts";
export { type TopicSourceOptions, topicSource } from "./topic-source.ts";
