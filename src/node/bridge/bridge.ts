import { checkFunction } from "../../handlers/options.ts";
import type { RetryPolicy } from "../../handlers/retry-policy.ts";
import type { CloudEvent } from "../../protocol/envelope.ts";
import { quote, TidelogError } from "../../protocol/errors.ts";
import { checkJsonValue } from "../../protocol/json.ts";
import type { BridgeMessage, BridgeSink, BridgeSource, SourceMessage } from "./contract.ts";
import { type Bridge, Job, type JobOptions } from "./job.ts";
import { completeEvent } from "./message.ts";
import { asError, isRefusal, sendSifting } from "./refusals.ts";

export interface BridgeOptions extends JobOptions {
  from: BridgeSource;
  to: BridgeSink;
  /** Changes an event on its way, or leaves it out by returning nothing. If it throws, the message is set aside. */
  map?: (event: CloudEvent) => CloudEvent | undefined;
  /** The waits while either side is away. A bridge never gives up. */
  retry?: Omit<RetryPolicy, "attempts">;
}

interface Crossing {
  taken: SourceMessage;
  message: BridgeMessage;
}

/** The attribute that lists the places an event has been bridged from, with spaces between them. */
const VIA = "tidelogvia";

const asHop = (name: string): string => name.replace(/[\s%]/g, encodeURIComponent);

function mapMessage(message: BridgeMessage, map: BridgeOptions["map"]): BridgeMessage | undefined {
  if (!map) return { ...message };
  const { event, dataText } = message;
  const { id, source } = event;
  const before = JSON.stringify(event.data);
  const mapped = map(event);
  if (!mapped) return undefined;
  checkJsonValue(mapped.data, "data");
  const isSame = JSON.stringify(mapped.data) === before;
  return { ...message, event: completeEvent(mapped, { id, source }), dataText: isSame ? dataText : undefined };
}

/** What to send for a message; nothing if it has been at the sink before, or is left out. */
function prepare(taken: SourceMessage, { from, to, map }: BridgeOptions): BridgeMessage | undefined {
  if (taken.redelivered && to.atMostOnce) return undefined;
  const read = taken.read();
  const via = `${read.event[VIA] ?? ""}`.split(" ").filter(Boolean);
  const message = via.includes(asHop(to.name)) ? undefined : mapMessage(read, map);
  if (!message) return undefined;
  return { ...message, event: { ...message.event, [VIA]: [...via, asHop(taken.origin ?? from.name)].join(" ") } };
}

async function pass(job: Job, options: BridgeOptions, batch: readonly SourceMessage[]): Promise<void> {
  const { to } = options;
  const setAside = async (taken: SourceMessage, id: string | undefined, reason: TidelogError): Promise<void> => {
    await taken.setAside(reason);
    job.setAside(id, reason);
  };
  const crossings: Crossing[] = [];
  for (const taken of batch) {
    try {
      const message = prepare(taken, options);
      if (message) crossings.push({ taken, message });
      else job.counts.skipped++;
    } catch (error) {
      await setAside(taken, undefined, asError(error, "handler_failed"));
    }
  }
  const send = async (some: readonly Crossing[]): Promise<void> => {
    const messages = some.map(({ message }) => message);
    await job.persist(
      () => job.timed(`Sending to ${to.name}`, (signal) => to.send(messages, signal)),
      (error) => !isRefusal(error),
    );
    job.counts.passed += some.length;
  };
  await sendSifting(crossings, send, ({ taken, message }, reason) => setAside(taken, message.event.id, reason));
  job.succeeded();
}

/** Starts passing events from a source to a sink, one batch at a time, until it is closed. */
export function bridge(options: BridgeOptions): Bridge {
  const { from, to, map } = options;
  checkFunction(from?.run, "from.run (from must be a source, such as redisSource(…))");
  checkFunction(to?.send, "to.send (to must be a sink, such as topicSink(…))");
  if (map !== undefined) checkFunction(map, "map");
  if (map?.constructor.name === "AsyncFunction") {
    // Its promise is no event, so every message would be set aside.
    throw new TidelogError("invalid_argument", "map must not be async: do such work in a sink of your own");
  }
  if (from.name === to.name) {
    const message = `from and to are both ${quote(from.name)}: if they are two places, give one a name of its own`;
    throw new TidelogError("invalid_argument", message);
  }
  const job = new Job(`${from.name} -> ${to.name}`, options);
  return job.start({
    run: async () =>
      from.run({
        signal: job.signal,
        batchSize: job.batchSize,
        pass: (batch) => pass(job, options, batch),
        report: (error) => job.failed(error),
      }),
    lag: () => from.lag?.(),
    close: () => to.close?.(),
  });
}
