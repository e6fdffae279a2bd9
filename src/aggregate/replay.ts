import { internalsOf } from "../client/internals.ts";
import { LogEvent, type TopicEvent } from "../client/log-event.ts";
import type { Topic } from "../client/topic.ts";
import { isThenable } from "../events/propagation.ts";
import { isRetryable, withRetry } from "../handlers/with-retry.ts";
import { messageOf, quote, TidelogError } from "../protocol/errors.ts";
import type { KeyHistory, StoredEvent } from "../protocol/keys.ts";
import { encodeSnapshot } from "./snapshot.ts";

/** How one kind of state is made from events. */
export interface Rules<T extends object, State> {
  topic: Topic<T>;
  /** The name of its snapshots, if it keeps any. */
  snapshot: string | undefined;
  snapshotEvery: number;
  initial(): State;
  reduce(state: State, event: TopicEvent<T>): State;
}

export interface Reach {
  version?: number;
  /** RFC 3339. */
  time?: string;
  signal?: AbortSignal;
}

/** One key's state, which is brought forward through its events. */
export class Replay<T extends object, State> {
  state: State;
  version = 0;
  /** That of the history which the state is made of. It is not known of a key with no events. */
  edition: number | undefined;
  readonly #rules: Rules<T, State>;
  readonly #key: string;
  /** The version of the snapshot that it went on from. */
  #snapshotAt = 0;
  /** How many of the key's events were erased when it began. */
  #erased: number | undefined;

  constructor(rules: Rules<T, State>, key: string) {
    this.#rules = rules;
    this.#key = key;
    this.state = rules.initial();
  }

  /** Reads on to a version or a time, or else to where the key is now. */
  async catchUp({ version, time, signal }: Reach): Promise<void> {
    const { topic, snapshot } = this.#rules;
    const { session, request } = internalsOf(topic);
    // A server that asks for patience, as while it indexes, is waited for. One that cannot be reached is not.
    const when = (error: unknown, attempt: number): boolean =>
      isRetryable(error) && (attempt < 3 || !!(error as TidelogError).details.retryAfter);
    for (let upTo = version; ; ) {
      const query = { key: this.#key, after: this.version, version: upTo, time, snapshot, erased: this.#erased };
      const read = (): Promise<KeyHistory> => request("/history", { query, signal });
      const page = await withRetry({ ...session.reconnect, signal, when }, read).catch((error) => this.#restart(error));
      const isRestored = page && this.version > 0 && this.edition !== undefined && (page.edition ?? 0) !== this.edition;
      if (isRestored) this.#reset();
      if (!page || isRestored) {
        upTo = version;
        continue;
      }
      this.edition = page.version > 0 ? (page.edition ?? 0) : undefined;
      if (page.snapshot) {
        this.state = page.snapshot.state as State;
        this.version = this.#snapshotAt = page.after;
      }
      await this.apply(page.events);
      this.version = page.next ?? this.version;
      if (page.upToDate) return;
      upTo = page.version;
    }
  }

  /** Begins again if the state may hold events that have been erased since. It throws any other error. */
  #restart(error: TidelogError): undefined {
    const erased = error.details?.erased;
    // A key whose events are all erased is back at version 0.
    const isForgotten = error.code === "not_found" && (error.details.currentVersion as number) < this.version;
    if (!isForgotten && !(error.code === "conflict" && typeof erased === "number")) throw error;
    this.#erased = (erased as number | undefined) || undefined;
    this.#reset();
  }

  #reset(): void {
    this.state = this.#rules.initial();
    this.version = this.#snapshotAt = 0;
  }

  /** The events must be the next ones of the key. */
  async apply(events: readonly StoredEvent[]): Promise<void> {
    const { topic, reduce } = this.#rules;
    const { toEvent } = internalsOf(topic);
    for (const { offset, ...stored } of events) {
      try {
        const event = toEvent(stored, offset);
        const state = reduce(this.state, (isThenable(event) ? await event : event) as TopicEvent<T>);
        if (isThenable(state)) throw new Error("reduce must not be async");
        if (state === undefined && this.state !== undefined) throw new Error("reduce returned no state");
        this.state = state;
      } catch (cause) {
        throw new LogEvent(stored, offset).blame("reduce", cause);
      }
      this.version++;
    }
  }

  /** Stores a snapshot if enough events have passed. The events are safe without it, so a failure is only reported. */
  async saveIfDue(signal: AbortSignal | undefined): Promise<void> {
    const { topic, snapshot: name, snapshotEvery } = this.#rules;
    if (this.version - this.#snapshotAt < snapshotEvery) return;
    const { session, request } = internalsOf(topic);
    const query = { key: this.#key, name, version: this.version, erased: this.#erased, edition: this.edition };
    try {
      await request("/snapshots", { method: "PUT", query, body: encodeSnapshot(this.state), signal });
    } catch (cause) {
      if (signal?.aborted || session.signal.aborted) return;
      const code = cause instanceof TidelogError ? cause.code : "invalid_argument";
      const message = `The snapshot of ${quote(this.#key)} was not stored: ${messageOf(cause)}`;
      session.status.fail({ error: new TidelogError(code, message, { cause }), topic: topic.name });
    }
  }
}
