import { checkFunction } from "../../../handlers/options.ts";
import { messageOf, quote, TidelogError } from "../../../protocol/errors.ts";
import type { BridgeMessage, BridgeSink, BridgeSource, SourceMessage } from "../contract.ts";
import { IDLE_WAIT_MS } from "../limits.ts";
import type { Delivered, JetStreamAdmin, JetStreamConnection, PullConsumer } from "./jetstream-driver.ts";
import type { NatsSinkOptions } from "./nats.ts";
import {
  checkSubject,
  DEAD_LETTERS,
  deadLetterHeaders,
  isTooLarge,
  NATS_BINDING,
  type NatsDriver,
  type NatsHeaders,
  type NatsMessage,
  publishDeadLetter,
  readNats,
  toNats,
} from "./nats-message.ts";
import { type BrokerSourceOptions, checkMode, checkPlace } from "./options.ts";

export interface JetStreamSourceOptions<Headers> extends BrokerSourceOptions, NatsDriver<Headers> {
  /** A stream that exists. */
  stream: string;
  /** Only these of its subjects. It may have wildcards. */
  subject?: string;
  /** The durable consumer, which is created at the start of the stream if need be. The default is `"tidelog"`. */
  group?: string;
}

interface Stored extends NatsMessage {
  seq: number;
  time: Date;
}

/** Only a dead bridge's last batch waits for this: any later message brings the earlier ones with it. */
const REDELIVER_AFTER_NS = 5e9;

const isMissing = (error: unknown): boolean => /not found/i.test(messageOf(error));

/** Waits for one message, and takes those behind it that are there already. */
async function nextBatch(consumer: PullConsumer, size: number): Promise<Delivered[]> {
  const first = await consumer.next({ expires: IDLE_WAIT_MS });
  if (!first) return [];
  const batch = [first];
  const max_messages = Math.min(first.info.pending, size - 1);
  if (max_messages > 0) {
    for await (const message of await consumer.fetch({ max_messages, expires: IDLE_WAIT_MS })) batch.push(message);
  }
  return batch.sort((a, b) => a.seq - b.seq);
}

/** The messages that a consumer has given out and not had acknowledged, up to `last`, from the stream itself. */
async function* storedBetween(
  admin: JetStreamAdmin,
  stream: string,
  filter: string,
  after: number,
  last: number,
): AsyncGenerator<Stored> {
  for (let seq = after + 1; seq <= last; seq++) {
    const found = await admin.streams.getMessage(stream, { seq, next_by_subj: filter } as { seq: number });
    if (!found || found.seq > last) return;
    seq = found.seq;
    yield { seq, subject: found.subject, data: found.data, headers: found.header, time: found.time };
  }
}

/** Reads a JetStream stream through a durable consumer. */
export function jetStreamSource<Headers extends NatsHeaders>(
  js: JetStreamConnection<NoInfer<Headers>>,
  options: JetStreamSourceOptions<Headers>,
): BridgeSource {
  checkFunction(js?.jetstreamManager, "The JetStream client's jetstreamManager");
  const stream = checkPlace(options?.stream, "stream");
  const group = checkPlace(options.group ?? "tidelog", "group");
  const deadLetters = checkSubject(options.deadLetters ?? `${DEAD_LETTERS}.${stream}`, "deadLetters");
  checkFunction(options.headers, "headers");
  const manage = (): Promise<JetStreamAdmin> => js.jetstreamManager(false);

  async function setAside(message: Stored, id: string, reason: TidelogError): Promise<void> {
    const { streams } = await manage();
    if ((await streams.names(deadLetters).next()).length === 0) {
      await streams.add({ name: `${stream}_DEAD_LETTERS`, subjects: [deadLetters] });
    }
    await publishDeadLetter(message, (own) => {
      const headers = deadLetterHeaders(options, own, reason, `${stream} ${message.seq} ${message.subject}`);
      return js.publish(deadLetters, own?.data ?? new Uint8Array(), { headers, msgID: `${group} ${id}` });
    });
  }

  function toMessage(message: Stored): SourceMessage {
    // A stream that is made anew counts from 1 again, and the time tells its messages from the old one's.
    const id = `${message.seq}-${message.time.getTime()}`;
    const defaults = {
      id,
      source: `jetstream:${encodeURIComponent(stream)}`,
      type: options.type,
      time: message.time.toISOString(),
    };
    return {
      origin: options.name ?? `nats:${message.subject}`,
      read: () => readNats(message, defaults),
      setAside: (reason) => setAside(message, id, reason),
    };
  }

  async function openConsumer(admin: JetStreamAdmin): Promise<PullConsumer> {
    const { config } = await admin.consumers.info(stream, group).catch((error: unknown) => {
      if (!isMissing(error)) throw error;
      return admin.consumers.add(stream, {
        durable_name: group,
        ack_policy: "all",
        ack_wait: REDELIVER_AFTER_NS,
        max_ack_pending: -1,
        filter_subject: options.subject,
      });
    });
    if (
      config.ack_policy !== "all" ||
      config.filter_subjects ||
      (config.filter_subject || undefined) !== options.subject
    ) {
      const message = `The consumer ${quote(group)} must have the ack policy "all" and the source's subject as its filter: name another group`;
      throw new TidelogError("conflict", message);
    }
    return js.consumers.get(stream, group);
  }

  return {
    name: options.name ?? `jetstream:${stream}`,
    async run({ signal, batchSize, pass }) {
      const admin = await manage();
      const consumer = await openConsumer(admin);
      const passOn = (batch: Stored[]): Promise<void> =>
        pass(batch.filter(({ subject }) => subject !== deadLetters).map(toMessage));
      await pass([]);
      while (!signal.aborted) {
        const batch = await nextBatch(consumer, batchSize);
        const last = batch.at(-1);
        if (!last) {
          await pass([]);
          continue;
        }
        const { ack_floor, num_ack_pending, config } = await admin.consumers.info(stream, group);
        const floor = Math.max(ack_floor.stream_seq, (config.opt_start_seq ?? 1) - 1);
        const fresh = new Map(batch.filter(({ seq }) => seq > floor).map((message) => [message.seq, message]));
        if (num_ack_pending === fresh.size) {
          const stored = [...fresh.values()].map(({ seq, subject, data, headers, timestampNanos }) => {
            return { seq, subject, data, headers, time: new Date(Number(timestampNanos / 1_000_000n)) };
          });
          await passOn(stored);
        } else {
          // A dead bridge, or another live one, holds earlier messages. The server would bring them again only after
          // later ones, and the ack below covers them all, so they are read from the stream and go first.
          const missed: Stored[] = [];
          for await (const message of storedBetween(admin, stream, options.subject ?? ">", floor, last.seq)) {
            if (missed.push(message) === batchSize) await passOn(missed.splice(0));
          }
          await passOn(missed);
        }
        await last.ackAck();
      }
    },
    async lag() {
      const { num_pending, num_ack_pending } = await (await manage()).consumers.info(stream, group);
      return num_pending + num_ack_pending;
    },
  };
}

/** Publishes to a subject that a stream holds. The stream drops a resend that comes within its duplicate window. */
export function jetStreamSink<Headers extends NatsHeaders>(
  js: JetStreamConnection<NoInfer<Headers>>,
  options: NatsSinkOptions<Headers>,
): BridgeSink {
  checkFunction(js?.jetstreamManager, "The JetStream client's jetstreamManager");
  const subject = checkSubject(options?.subject, "subject");
  checkFunction(options.headers, "headers");
  checkMode(options);

  async function publish(message: BridgeMessage): Promise<void> {
    const { authid, source, id, time } = message.event;
    const { body, headers } = toNats(message, options);
    const msgID = [subject, authid ?? "", source, id, time ?? ""].map(NATS_BINDING.escape).join(" ").trim();
    await js.publish(subject, body, { headers, msgID }).catch((cause: unknown) => {
      if (isTooLarge(cause)) throw new TidelogError("too_large", `NATS refused it: ${messageOf(cause)}`, { cause });
      const message = `No stream stored the message for ${quote(subject)}: ${messageOf(cause)}`;
      throw new TidelogError("unavailable", message, { cause });
    });
  }

  return {
    name: options.name ?? `nats:${subject}`,
    async send(messages, signal) {
      // Of publishes that are in flight together, a later one can be stored and an earlier one lost. So each key waits.
      const sends = [...Map.groupBy(messages, ({ event }) => event.partitionkey).values()].map(async (sameKey) => {
        for (const message of sameKey) {
          signal.throwIfAborted();
          await publish(message);
        }
      });
      await Promise.allSettled(sends);
      await Promise.all(sends);
    },
  };
}
