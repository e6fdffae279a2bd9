export { type Client, connect, type OutboxView, type TopicOptions } from "./client.ts";
export type {
  BootstrapProgress,
  ClientLifecycle,
  ConnectionState,
  Feature,
  RefusedEvent,
  SubscriptionLifecycle,
} from "./lifecycle.ts";
export type { Logged, TopicEvent } from "./log-event.ts";
export type { ConnectOptions, OutboxOptions } from "./options.ts";
export type { Published } from "./outbox/rows.ts";
export type { EventOptions, Outgoing, ScheduleOptions } from "./outgoing.ts";
export { refreshToken } from "./refresh-token.ts";
export { indexedDbStore } from "./store/app-database.ts";
export { type AppDatabase, STORE_NAME, upgradeStore } from "./store/indexed-db.ts";
export { memoryStore } from "./store/memory.ts";
export type { AppTransaction, Store, StoreTransaction, TransactOptions } from "./store/store.ts";
export type { Bootstrap } from "./subscription/backfill.ts";
export type { DeadLetter, SetAside } from "./subscription/delivery.ts";
export type { Offsets, StoredOffset } from "./subscription/offsets.ts";
export type { SubscribeOptions, Subscription } from "./subscription/subscription.ts";
export type { EnqueueOptions, PublishOptions, ReadOptions, Topic } from "./topic.ts";
export type { TopicSchema } from "./topic-schema.ts";
