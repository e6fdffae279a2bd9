import { abortable, ignore, Notifier, onAbort } from "../../../client/waiting.ts";
import { checkFunction } from "../../../handlers/options.ts";
import { TidelogError } from "../../../protocol/errors.ts";
import { randomId } from "../../../protocol/names.ts";
import type { BridgeMessage, BridgeSink, BridgeSource, SourceMessage } from "../contract.ts";
import { IDLE_WAIT_MS, MAX_BUFFERED_BYTES, MAX_BUFFERED_MESSAGES } from "../limits.ts";
import {
  checkSubject,
  DEAD_LETTERS,
  deadLetterHeaders,
  type NatsDriver,
  type NatsHeaders,
  type NatsMessage,
  publishDeadLetter,
  readNats,
  toNats,
} from "./nats-message.ts";
import { type BrokerSinkOptions, type BrokerSourceOptions, checkMode, checkPlace } from "./options.ts";

/** What is used of a connection from `@nats-io/transport-node`. */
export interface NatsCore<Headers> {
  readonly info?: { max_payload: number };
  publish(subject: string, body: Uint8Array, options: { headers: Headers }): void;
  subscribe(
    subject: string,
    options: { queue?: string; callback(error: Error | null, message: NatsMessage): void },
  ): { unsubscribe(): void; isClosed(): boolean };
  flush(): Promise<void>;
}

export interface NatsSourceOptions<Headers> extends BrokerSourceOptions, NatsDriver<Headers> {
  /** It may have wildcards. */
  subject: string;
  /** The queue group, so that of several bridges only one gets a message. The default is none. */
  group?: string;
}

export interface NatsSinkOptions<Headers> extends BrokerSinkOptions, NatsDriver<Headers> {
  subject: string;
}

/** Subscribes to NATS core, which keeps nothing: a message arrives at most once, and only while the bridge runs. */
export function natsSource<Headers extends NatsHeaders>(
  nats: NatsCore<NoInfer<Headers>>,
  options: NatsSourceOptions<Headers>,
): BridgeSource {
  checkFunction(nats?.subscribe, "The NATS connection's subscribe");
  const subject = checkPlace(options?.subject, "subject");
  const deadLetters = checkSubject(options.deadLetters ?? DEAD_LETTERS, "deadLetters");
  checkFunction(options.headers, "headers");
  const waiting: NatsMessage[] = [];
  let [bytes, inHand] = [0, 0];

  function toMessage(message: NatsMessage): SourceMessage {
    const origin = `nats:${message.subject}`;
    return {
      origin: options.name ?? origin,
      read: () => readNats(message, { id: randomId(), source: encodeURI(origin), type: options.type }),
      setAside: (reason) =>
        publishDeadLetter(message, (own) => {
          const headers = deadLetterHeaders(options, own, reason, message.subject);
          nats.publish(deadLetters, own?.data ?? new Uint8Array(), { headers });
        }),
    };
  }

  return {
    name: options.name ?? `nats:${subject}`,
    async run({ signal, batchSize, pass, report }) {
      const changed = new Notifier();
      let failure: Error | undefined;
      let dropped = 0;
      const callback = (error: Error | null, message: NatsMessage): void => {
        changed.notify();
        if (error) failure = error;
        else if (message.subject === deadLetters || message.subject.startsWith(DEAD_LETTERS)) return;
        else if (waiting.length >= MAX_BUFFERED_MESSAGES || bytes + message.data.length > MAX_BUFFERED_BYTES) dropped++;
        else {
          waiting.push(message);
          bytes += message.data.length;
        }
      };
      const subscription = nats.subscribe(subject, { queue: options.group, callback });
      const off = onAbort(signal, () => subscription.unsubscribe());
      const ticking = setInterval(() => changed.notify(), IDLE_WAIT_MS);
      try {
        await abortable(nats.flush(), signal);
        // What has been received is nowhere else, so a stop passes all of it on.
        while (!signal.aborted || waiting.length > 0) {
          if (failure) throw failure;
          if (subscription.isClosed() && !signal.aborted)
            throw new TidelogError("closed", "The NATS connection is closed");
          const batch = waiting.splice(0, batchSize);
          for (const { data } of batch) bytes -= data.length;
          inHand = batch.length;
          await pass(batch.map(toMessage));
          inHand = 0;
          if (dropped > 0) {
            const message = `${dropped} messages from NATS were dropped while the sink was behind: use JetStream to keep them`;
            report(new TidelogError("buffer_full", message, { details: { dropped } }));
            dropped = 0;
          }
          if (waiting.length === 0) await abortable(changed.wait(), signal).catch(ignore);
        }
      } finally {
        off();
        clearInterval(ticking);
        subscription.unsubscribe();
      }
    },
    async lag() {
      await nats.flush();
      return waiting.length + inHand;
    },
  };
}

/** Publishes to NATS core, at most once: an event that may have gone out already is not sent again. */
export function natsSink<Headers extends NatsHeaders>(
  nats: NatsCore<NoInfer<Headers>>,
  options: NatsSinkOptions<Headers>,
): BridgeSink {
  checkFunction(nats?.publish, "The NATS connection's publish");
  const subject = checkSubject(options?.subject, "subject");
  checkFunction(options.headers, "headers");
  checkMode(options);
  const sent = new WeakSet<BridgeMessage>();
  return {
    name: options.name ?? `nats:${subject}`,
    atMostOnce: true,
    async send(messages, signal) {
      // While the server is known to be away, the source keeps the events.
      await abortable(nats.flush(), signal);
      for (const message of messages.filter((message) => !sent.has(message))) {
        const { body, headers, size } = toNats(message, options);
        const most = nats.info?.max_payload ?? Infinity;
        if (size > most) throw new TidelogError("too_large", `The message has ${size} bytes, and NATS takes ${most}`);
        nats.publish(subject, body, { headers });
        sent.add(message);
      }
      await nats.flush();
    },
  };
}
