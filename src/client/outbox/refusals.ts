import { messageOf, TidelogError } from "../../protocol/errors.ts";
import type { RefusedEvent } from "../lifecycle.ts";
import { MAX_REPORTED_REFUSALS } from "../limits.ts";
import type { Session } from "../session.ts";
import { FailedEvents } from "../store/failed-events.ts";
import { keyOf, type StoreTransaction } from "../store/store.ts";
import { type Entry, idOf, type Producer, type Row } from "./rows.ts";

/** The events that the outbox has set aside. */
export class Refusals extends FailedEvents<RefusedEvent> {
  /** How many there are, as last seen. */
  count = 0;
  readonly #session: Session;
  readonly #discarded: () => void;

  constructor(session: Session, discarded: () => void) {
    super(session.store, session.key("refused"));
    this.#session = session;
    this.#discarded = discarded;
  }

  override async discard(id?: string): Promise<number> {
    const discarded = await super.discard(id);
    this.count = Math.max(0, this.count - discarded);
    this.#discarded();
    return discarded;
  }

  /** Sets aside the refused events of rows that are about to be deleted, unless another tab was first. */
  async keep(transaction: StoreTransaction, rows: Row[]): Promise<RefusedEvent[]> {
    const kept: RefusedEvent[] = [];
    for (const row of rows) {
      if (!row.entries.some((entry) => entry.error) || !(await transaction.get(row.key))) continue;
      for (const entry of row.entries) {
        const { topic, error, reject, line, seq } = entry;
        // A lost race for a version is an answer to the call that waits, which decides anew.
        const told =
          reject && (error?.code === "version_conflict" || this.count + kept.length >= MAX_REPORTED_REFUSALS);
        if (!error || told) continue;
        const id = idOf(entry);
        const refused = { id, topic, event: { ...JSON.parse(line), id }, error, at: Date.now() };
        this.put(transaction, refused, row.key.slice(this.#session.prefix.length) + keyOf(seq));
        kept.push(refused);
      }
    }
    return kept;
  }

  /** Tells the app of events that have just been set aside. */
  tell(events: RefusedEvent[]): void {
    this.count += events.length;
    for (const event of events) {
      this.#session.status.lifecycle.emit("refused", event);
      (async () => (await this.#session.options.outbox?.fallback?.(event)) === true && this.discard(event.id))().catch(
        (cause) => {
          this.#session.status.fail({
            error: new TidelogError("handler_failed", `outbox.fallback failed: ${messageOf(cause)}`, { cause }),
            topic: event.topic,
          });
        },
      );
    }
  }

  /**
   * Takes events off the list, in runs of entries for the outbox. An event that may be in the log already comes with
   * the producer and number that it had, by which the topic knows it. Any other needs a new number.
   */
  async take(transaction: StoreTransaction, id: string | undefined): Promise<[Entry[], Producer?][]> {
    const runs: [Entry[], Producer?][] = [];
    for (const [key, { topic, event, error }] of await this.read(transaction, id)) {
      const unsure = error.code === "outcome_unknown";
      const { producer, seq } = error.details as { producer: string; seq: number };
      const entry = { topic, line: JSON.stringify(event), chosenId: event.id, seq: 0, failures: 0, unsure };
      const last = runs.at(-1);
      transaction.delete(key);
      if (unsure) runs.push([[entry], { id: producer, seq: seq - 1 }]);
      else if (last && !last[1]) last[0].push(entry);
      else runs.push([[entry]]);
    }
    return runs;
  }
}
