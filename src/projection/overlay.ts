import { LogEvent } from "../client/log-event.ts";
import { type Entry, idOf, type Row, readRow } from "../client/outbox/rows.ts";
import { checkSignal, ignore, onAbort, pause, scope } from "../client/waiting.ts";
import { matchesAny } from "../events/pattern.ts";
import { isThenable } from "../events/propagation.ts";
import { isBundle } from "../protocol/bundle.ts";
import type { Draft } from "../protocol/envelope.ts";
import { covers } from "../protocol/offset.ts";
import { MAX_ANSWER_WAIT_MS } from "./limits.ts";
import type { Fold, FoldParts } from "./projection.ts";

interface Pending {
  entry: Entry;
  /** Unset until the schema has shaped it, and for good if the schema or the reducer refuses it. */
  event?: LogEvent;
}

/**
 * The outbox's events, laid over a confirmed state. The log and the outbox learn of an event's arrival in either
 * order, so each stays until the confirmed state has it or it is refused, and is never counted in both.
 */
export class Overlay<State> {
  readonly #parts: FoldParts;
  readonly #base: Pick<Fold<State>, "confirmed" | "offset">;
  readonly #reduce: (state: State, event: LogEvent) => State;
  /** By id, in the order of sending. */
  readonly #pending = new Map<string, Pending>();
  /** The ids in each stored row of this topic, whichever tab is sending it. */
  #stored = new Map<string, string[]>();
  #applied = new Set<string>();
  /** Unset while nothing is laid over. */
  #laid: { state: State } | undefined;
  #open = false;
  #looked = false;

  constructor(parts: FoldParts, base: Fold<State>, reduce: (state: State, event: LogEvent) => State) {
    const { watchers } = parts.topic.outbox;
    const watcher = (row: Row): unknown => this.#open && row.topic === parts.topic.name && this.#hear(row);
    this.#parts = parts;
    this.#base = base;
    this.#reduce = reduce;
    watchers.add(watcher);
    onAbort(parts.signal, () => watchers.delete(watcher));
  }

  get state(): State {
    return this.#laid ? this.#laid.state : this.#base.confirmed;
  }

  /** Ids that are both in the confirmed state and in the outbox. */
  get applied(): string[] {
    return [...this.#applied];
  }

  /** Has the outbox take up what earlier pages left in it. */
  join(): Promise<void> {
    return this.#parts.topic.outbox.sync().catch(this.#parts.warn);
  }

  /** The confirmed state has been replaced by one that holds the events `applied`. */
  restart(applied: string[] = []): void {
    const { outbox, name } = this.#parts.topic;
    this.#open = true;
    this.#applied = new Set(applied);
    this.#pending.clear();
    for (const row of outbox.rows.values()) if (row.topic === name) this.#admit(row);
    this.#layAll();
  }

  /** Call it before events are folded. An event is stored before it is sent, so this learns of all that are ours. */
  look(): Promise<void> {
    const { session, outbox, name } = this.#parts.topic;
    this.#looked = false;
    return session.store
      .transact("readonly", async (transaction) => {
        const idsIn = async (key: string): Promise<[string, string[]]> => {
          const known = this.#stored.get(key);
          if (known) return [key, known];
          const row = outbox.rows.get(key) ?? (await readRow(transaction, key));
          return [key, row.topic === name ? row.entries.map(idOf) : []];
        };
        this.#stored = new Map(await Promise.all((await transaction.keys(session.key("outbox"))).map(idsIn)));
        this.#looked = true;
      })
      .catch(this.#parts.warn);
  }

  /** These events are now in the confirmed state. */
  confirm(events: readonly LogEvent[]): void {
    // If the store has failed, `look` has missed rows that this page knows of.
    const waiting = new Set([
      ...[...this.#stored.values()].flat(),
      ...(this.#looked ? [] : [...this.#pending.keys(), ...this.#applied]),
    ]);
    const applied = new Set([...this.#applied].filter((id) => waiting.has(id)));
    for (const { id } of events) {
      this.#pending.delete(id);
      if (waiting.has(id)) applied.add(id);
    }
    this.#applied = applied;
    this.#layAll();
  }

  /** A state from the topic may hold events that are on their way. Only their offsets can tell, so wait for those. */
  async awaitAnswers(signal: AbortSignal): Promise<void> {
    const { watchers } = this.#parts.topic.outbox;
    const entries = [...this.#pending.values()].map(({ entry }) => entry);
    const waiting = scope(signal);
    const look = (): unknown => entries.every(({ done }) => done) && waiting.abort();
    watchers.add(look);
    look();
    await pause(MAX_ANSWER_WAIT_MS, waiting.signal);
    watchers.delete(look);
    waiting.abort();
    checkSignal(signal);
  }

  /** The confirmed state has been replaced by the topic's. */
  leap(): void {
    const { rows } = this.#parts.topic.outbox;
    for (const [id, { entry }] of this.#pending) {
      if (entry.offset && this.#isOver(entry) && rows.has((entry.row as Row).key)) this.#applied.add(id);
    }
    this.#layAll();
  }

  #hear(row: Row): void {
    const { size } = this.#pending;
    if (this.#parts.topic.outbox.rows.has(row.key)) {
      if (!this.#admit(row).every((pending) => this.#lay(pending))) this.#layAll();
    } else if (row.entries.some((entry) => this.#pending.has(idOf(entry)) && this.#isOver(entry))) this.#layAll();
    if (this.#pending.size !== size) this.#parts.changed();
  }

  /** Whether it was refused, was sent by another tab, or has an offset that the confirmed state has passed. */
  #isOver({ done, offset }: Entry): boolean {
    return !!done && (!offset || covers(this.#base.offset, offset));
  }

  #admit(row: Row): Pending[] {
    const { topic, types, changed } = this.#parts;
    const admitted: Pending[] = [];
    for (const entry of row.entries) {
      const id = idOf(entry);
      const draft = JSON.parse(entry.line) as Draft;
      if (this.#applied.has(id) || this.#pending.has(id) || draft.deliverat || isBundle(draft)) continue;
      if (types && !matchesAny(types, draft.type)) continue;
      const pending: Pending = { entry };
      const stamped = { specversion: "1.0", source: topic.name, time: new Date().toISOString(), ...draft, id };
      this.#pending.set(id, pending);
      admitted.push(pending);
      // What is wrong with an event is reported when it comes from the log, if it gets there.
      try {
        const event = new LogEvent(stamped, this.#base.offset).through(topic.schema);
        if (!isThenable(event)) pending.event = event;
        else {
          event.then((shaped) => {
            pending.event = shaped;
            this.#layAll();
            changed();
          }, ignore);
        }
      } catch {}
    }
    return admitted;
  }

  #layAll(): void {
    for (const [id, { entry }] of this.#pending) if (this.#isOver(entry)) this.#pending.delete(id);
    do this.#laid = undefined;
    while (![...this.#pending.values()].every((pending) => this.#lay(pending)));
  }

  /** `false` if the reducer threw, which may have left the state half changed. It works on copies, for the same reason. */
  #lay(pending: Pending): boolean {
    const { event } = pending;
    if (!event) return true;
    try {
      const state = this.#laid ? this.#laid.state : structuredClone(this.#base.confirmed);
      const copy = Object.assign(event.copy(structuredClone(event.attributes)), { pending: true });
      this.#laid = { state: this.#reduce(state, copy) };
      return true;
    } catch {
      pending.event = undefined;
      return false;
    }
  }
}
