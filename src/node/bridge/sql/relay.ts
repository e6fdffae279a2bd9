import type { Client } from "../../../client/client.ts";
import { monotonicNow } from "../../../handlers/clock.ts";
import { checkCount } from "../../../handlers/options.ts";
import { backoffDelay, type RetryPolicy } from "../../../handlers/retry-policy.ts";
import { sleep } from "../../../handlers/sleep.ts";
import { type Duration, milliseconds } from "../../../protocol/duration.ts";
import type { Draft } from "../../../protocol/envelope.ts";
import { TidelogError } from "../../../protocol/errors.ts";
import { parseJson } from "../../../protocol/json.ts";
import { checkTopicName } from "../../../protocol/names.ts";
import { readWrittenEvent } from "../../../protocol/written-event.ts";
import type { BridgeMessage } from "../contract.ts";
import { type Bridge, Job, type JobOptions } from "../job.ts";
import { PRUNE_EVERY_MS, PRUNE_ROWS } from "../limits.ts";
import { fromJson } from "../message.ts";
import { asError, sendSifting } from "../refusals.ts";
import { topicSink } from "../topic-sink.ts";
import type { SqlOutbox } from "./outbox.ts";
import type { ClaimedRow, OutboxRows } from "./outbox-rows.ts";
import { type RelaySink, Sinks } from "./sinks.ts";

interface SharedOptions extends JobOptions {
  outbox: SqlOutbox;
  /** The client that publishes, or a function that gives the sink for a topic. The relay keeps and closes the sinks. */
  to: Client | ((topic: string) => RelaySink);
  /** For failures that are not an event's own fault. By default there is no limit on attempts. */
  retry?: RetryPolicy;
  /** How long a batch is left to a relay before another may take it. The default is 30 s. */
  claimFor?: Duration;
  /** How long a sent row stays in the table. The default is 1 hour. */
  keepSent?: Duration;
}

export interface RelayOutboxOptions extends SharedOptions {
  /** The wait before an empty table is looked at again. The default is 250 ms. */
  interval?: Duration;
}

export interface DrainOutboxOptions extends SharedOptions {
  /** The most batches to take. The default is 10, which keeps a Worker within its subrequests. */
  batches?: number;
}

export interface DrainResult {
  passed: number;
  /** Rows that were given up on. */
  deadLetters: number;
  /** It stopped at `batches`, and there may be more to send. */
  more: boolean;
  /** Why some rows must wait for a later call. */
  error?: TidelogError;
}

/** A row's event with its attributes under their own names. A `delay` counts from the insert. */
function eventOf({ event, id, created_at }: ClaimedRow): string {
  const value = parseJson(event, "The event");
  // This is how `add` writes. There, `key` or `delay` can only be one of the caller's own attributes.
  const isAdded = event.startsWith('{"time":"') && (value as Draft).id === id && JSON.stringify(value) === event;
  return isAdded ? event : readWrittenEvent(event, value, Number(created_at));
}

function toMessage(row: ClaimedRow): BridgeMessage {
  const { id, topic, event_key } = row;
  let event: string;
  try {
    checkTopicName(topic);
    event = eventOf(row);
  } catch (cause) {
    const { code, message } = asError(cause, "invalid_event");
    throw new TidelogError(code === "invalid_json" ? code : "invalid_event", message, { cause });
  }
  const source = `/${encodeURIComponent(topic).replaceAll("%2F", "/")}`;
  return fromJson(event, { id, source, partitionkey: event_key || undefined });
}

class Relay {
  readonly job: Job;
  readonly sinks: Sinks;
  /** The last failure that left rows waiting. */
  error: TidelogError | undefined;
  readonly #rows: OutboxRows;
  readonly #retry: RetryPolicy;
  readonly #claimMs: number;
  readonly #keepMs: number;
  /** When each topic that failed is next tried. Until then, an idle round does not mean that all is well. */
  readonly #failing = new Map<string, number>();
  #pruneAt = 0;

  constructor(options: SharedOptions) {
    const { outbox, to } = options;
    if (!outbox?.rows)
      throw new TidelogError("invalid_argument", "outbox must be an outbox, such as postgresOutbox(pool)");
    if (typeof to !== "function" && !to?.topic)
      throw new TidelogError("invalid_argument", "to must be a client, from connect()");
    this.#rows = outbox.rows;
    this.sinks = new Sinks(typeof to === "function" ? to : (topic) => topicSink(to.topic(topic)));
    this.#retry = options.retry ?? {};
    this.#claimMs = milliseconds(options.claimFor ?? "30s", "claimFor");
    this.#keepMs = milliseconds(options.keepSent ?? "1h", "keepSent");
    this.job = new Job(outbox.rows.table, options);
  }

  /** Sends one batch, and says whether there was one. */
  async round(): Promise<boolean> {
    const started = monotonicNow();
    const batch = await this.#rows.claim(this.job.batchSize, this.#claimMs);
    const byTopic = [...Map.groupBy(batch ?? [], ({ topic }) => topic)];
    for (const outcome of await Promise.allSettled(byTopic.map(([topic, rows]) => this.#publish(topic, rows)))) {
      if (outcome.status === "rejected") throw outcome.reason;
    }
    await this.sinks.trim();
    for (const [topic, due] of this.#failing) if (!batch && due < started) this.#failing.delete(topic);
    if (this.#failing.size === 0) this.job.succeeded();
    return batch !== undefined;
  }

  /** One step of the clean-up, if one is due. */
  async prune(): Promise<void> {
    if (monotonicNow() < this.#pruneAt) return;
    const isDone = (await this.#rows.prune(this.#keepMs)) < PRUNE_ROWS;
    if (isDone) this.#pruneAt = monotonicNow() + Math.min(this.#keepMs, PRUNE_EVERY_MS);
  }

  async #publish(topic: string, rows: ClaimedRow[]): Promise<void> {
    const { job } = this;
    const sent: ClaimedRow[] = [];
    const left = new Set(rows);
    const send = async (some: readonly ClaimedRow[]): Promise<void> => {
      const messages = some.map(toMessage);
      await job.timed(`Publishing to ${topic}`, (signal) => this.sinks.get(topic).send(messages, signal));
      sent.push(...some);
      for (const row of some) left.delete(row);
    };
    const failure = await sendSifting(rows, send, async (row, reason) => {
      await this.#giveUp([row], reason);
      left.delete(row);
    }).catch((cause: unknown) => asError(cause, "unavailable"));
    await this.#rows.markSent(sent);
    job.counts.passed += sent.length;
    if (failure) await this.#postpone(topic, [...left], failure);
    else this.#failing.delete(topic);
  }

  async #postpone(topic: string, rows: ClaimedRow[], error: TidelogError): Promise<void> {
    const limit = this.#retry.attempts ?? Infinity;
    const { spent = [], waiting = [] } = Object.groupBy(rows, (row) =>
      row.attempts + 1 < limit ? "waiting" : "spent",
    );
    const attempt = Math.max(...rows.map(({ attempts }) => attempts)) + 1;
    const wait = Math.max(backoffDelay(this.#retry, attempt), error.details.retryAfter ?? 0);
    this.error = error;
    this.job.failed(error);
    await this.#rows.postpone(waiting, error, wait);
    await this.#giveUp(spent, error);
    this.#failing.set(topic, monotonicNow() + wait);
  }

  async #giveUp(rows: ClaimedRow[], error: TidelogError): Promise<void> {
    await this.#rows.markFailed(rows, error);
    for (const { id } of rows) this.job.setAside(id, error);
  }
}

/** Starts publishing an outbox's committed rows, until it is closed. Any number may run on one table. */
export function relayOutbox(options: RelayOutboxOptions): Bridge {
  const interval = milliseconds(options.interval ?? 250, "interval");
  const relay = new Relay(options);
  const { job } = relay;
  return job.start({
    async run() {
      const isBusy = await relay.round();
      await relay.prune();
      if (!isBusy) await sleep(interval, job.signal);
    },
    lag: async () => (await options.outbox.figures()).pending,
    close: () => relay.sinks.trim(0),
  });
}

/** Publishes what is due now, and returns: the relay for a Worker or a cron job. It rejects if the database fails. */
export async function drainOutbox(options: DrainOutboxOptions): Promise<DrainResult> {
  const batches = checkCount(options.batches ?? 10, "batches");
  const relay = new Relay(options);
  const { job } = relay;
  try {
    let more = true;
    for (let taken = 0; more && taken < batches && !job.signal.aborted; taken++) more = await relay.round();
    // Each call can delete as many rows as it can send, so that the table does not grow under a steady load.
    for (let steps = Math.ceil(job.counts.passed / PRUNE_ROWS); steps >= 0; steps--) await relay.prune();
    return { passed: job.counts.passed, deadLetters: job.counts.deadLetters, more, error: relay.error };
  } finally {
    await job.close();
    await relay.sinks.trim(0);
  }
}
