// What is used of `@nats-io/jetstream`.

import type { NatsHeaders, NatsMessage } from "./nats-message.ts";

export interface Delivered extends NatsMessage {
  seq: number;
  timestampNanos: bigint;
  info: { pending: number };
  ackAck(): Promise<boolean>;
}

export interface PullConsumer {
  next(options: { expires: number }): Promise<Delivered | null>;
  fetch(options: { max_messages: number; expires: number }): Promise<AsyncIterable<Delivered>>;
}

interface ConsumerInfo {
  config: { ack_policy: string; filter_subject?: string; filter_subjects?: string[]; opt_start_seq?: number };
  ack_floor: { stream_seq: number };
  num_ack_pending: number;
  num_pending: number;
}

interface StoredMessage {
  seq: number;
  subject: string;
  data: Uint8Array;
  header: NatsHeaders;
  time: Date;
}

export interface JetStreamAdmin {
  consumers: {
    info(stream: string, name: string): Promise<ConsumerInfo>;
    add(
      stream: string,
      config: {
        durable_name: string;
        ack_policy: "all";
        ack_wait: number;
        max_ack_pending: number;
        filter_subject?: string;
      },
    ): Promise<ConsumerInfo>;
  };
  streams: {
    add(config: { name: string; subjects: string[] }): Promise<unknown>;
    names(subject: string): { next(): Promise<string[]> };
    getMessage(stream: string, query: { seq: number }): Promise<StoredMessage | null>;
  };
}

/** What `jetstream(connection)` gives. */
export interface JetStreamConnection<Headers> {
  publish(subject: string, body: Uint8Array, options: { headers: Headers; msgID: string }): Promise<unknown>;
  jetstreamManager(checkApi: boolean): Promise<JetStreamAdmin>;
  consumers: { get(stream: string, name: string): Promise<PullConsumer> };
}
