// What is used of `kafkajs`.

type HeaderValue = Buffer | string;

export interface KafkaRecord {
  key?: HeaderValue | null;
  value: HeaderValue | null;
  headers?: Record<string, HeaderValue | HeaderValue[] | undefined>;
}

export interface FetchedRecord extends KafkaRecord {
  offset: string;
  timestamp: string;
}

interface Connectable {
  connect(): Promise<void>;
  disconnect(): Promise<void>;
}

export interface KafkaProducer extends Connectable {
  send(request: { topic: string; acks: number; messages: KafkaRecord[] }): Promise<unknown>;
}

export interface FetchedBatch {
  batch: { partition: number; messages: FetchedRecord[]; lastOffset(): string };
  resolveOffset(offset: string): void;
  heartbeat(): Promise<void>;
  isStale(): boolean;
}

export interface KafkaConsumer extends Connectable {
  subscribe(subscription: { topics: string[]; fromBeginning: boolean }): Promise<void>;
  run(options: {
    autoCommit: boolean;
    eachBatchAutoResolve: boolean;
    eachBatch(fetched: FetchedBatch): Promise<void>;
  }): Promise<void>;
  commitOffsets(offsets: { topic: string; partition: number; offset: string }[]): Promise<void>;
  on(event: "consumer.crash", listener: (event: { payload: { error: unknown } }) => void): unknown;
  on(event: "consumer.fetch", listener: () => void): unknown;
}

export interface KafkaAdmin extends Connectable {
  fetchTopicOffsets(topic: string): Promise<{ partition: number; high: string; low: string }[]>;
  fetchOffsets(query: {
    groupId: string;
    topics: string[];
  }): Promise<{ partitions: { partition: number; offset: string }[] }[]>;
}

/** What `new Kafka(…)` gives. */
export interface KafkaConnection {
  producer(options?: object): KafkaProducer;
  consumer(options: { groupId: string }): KafkaConsumer;
  admin(): KafkaAdmin;
}
