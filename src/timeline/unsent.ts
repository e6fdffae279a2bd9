import type { TopicContext } from "../client/context.ts";
import { LogEvent } from "../client/log-event.ts";
import { type Entry, idOf, type Row } from "../client/outbox/rows.ts";
import { readPage } from "../client/subscription/feed.ts";
import { abortable, ignore, onAbort } from "../client/waiting.ts";
import { isBundle } from "../protocol/bundle.ts";
import type { Draft } from "../protocol/envelope.ts";
import type { TidelogError } from "../protocol/errors.ts";
import { covers, type Offset, START } from "../protocol/offset.ts";

/** An event of this user's that is not in the log: it is on its way, or has been `refused`. */
export interface Waiting {
  event: LogEvent;
  refused?: TidelogError;
}

interface Tracked extends Partial<Waiting> {
  /** Unset for one that was set aside. */
  entry?: Entry;
  /** Another tab has sent it, so all that is known of its offset is that it lies no further than this. */
  until?: Offset;
}

export interface UnsentParts {
  topic: TopicContext;
  signal: AbortSignal;
  shows(draft: Draft): boolean;
  changed(): void;
  warn(error: TidelogError): void;
}

/**
 * One topic's share of the outbox and of the refused events, whichever tab published them. The log and the outbox learn
 * of an event's arrival in either order, so each stays until the reader of the log has passed it.
 */
export class Unsent {
  readonly #parts: UnsentParts;
  /** By id, in the order of sending. */
  readonly #tracked = new Map<string, Tracked>();
  /** Entries that have left the outbox with no offset: refused, or sent by another tab. */
  #doubtful: Tracked[] = [];
  /** How many refused events the client had when they were last read. */
  #refusals = 0;

  constructor(parts: UnsentParts) {
    this.#parts = parts;
  }

  /** Resolves when it has what earlier pages left in the store. */
  async start(): Promise<void> {
    const { topic, signal, warn } = this.#parts;
    const { outbox } = topic;
    const hear = (row: Row): unknown => row.topic === topic.name && this.#hear(row);
    outbox.watchers.add(hear);
    onAbort(signal, () => outbox.watchers.delete(hear));
    await Promise.all([...outbox.rows.values()].map(hear));
    await outbox.sync().catch(warn);
    const changed = outbox.turnover.wait();
    await this.#readRefused().catch(warn);
    this.#follow(changed).catch(ignore);
  }

  /** Those that are still to be shown to a reader at `cursor`, who has this user's events with the ids `logged`. */
  list(cursor: Offset, logged: ReadonlySet<string>): Waiting[] {
    const waiting: Waiting[] = [];
    for (const [id, { event, refused, entry, until = entry?.offset }] of this.#tracked) {
      if (logged.has(id) || (cursor && until && covers(cursor, until))) this.#tracked.delete(id);
      else if (event) waiting.push({ event, refused });
    }
    return waiting;
  }

  async #hear(row: Row): Promise<void> {
    if (this.#parts.topic.outbox.rows.has(row.key)) {
      await Promise.all(row.entries.map((entry) => this.#track(idOf(entry), JSON.parse(entry.line), { entry })));
    } else {
      for (const entry of row.entries) {
        const tracked = this.#tracked.get(idOf(entry));
        if (tracked?.entry === entry && !entry.offset) this.#doubtful.push(tracked);
      }
    }
    this.#parts.changed();
  }

  async #track(id: string, draft: Draft, tracked: Tracked, at = Date.now()): Promise<void> {
    const { topic, shows } = this.#parts;
    // An event that is scheduled has no place in a timeline until it is due.
    if (draft.deliverat || isBundle(draft) || !shows(draft)) return;
    const authid = topic.session.subject.name || undefined;
    const stamped = { specversion: "1.0", source: topic.name, time: new Date(at).toISOString(), authid, ...draft, id };
    tracked.event = this.#tracked.get(id)?.event;
    this.#tracked.delete(id);
    this.#tracked.set(id, tracked);
    try {
      tracked.event ??= await new LogEvent(stamped, START).through(topic.schema);
    } catch {
      // What is wrong with an event is reported when it comes from the log, if it gets there.
    }
  }

  async #follow(first: Promise<void>): Promise<void> {
    const { topic, signal, warn } = this.#parts;
    for (let changed = first; ; ) {
      await abortable(changed, signal);
      changed = topic.outbox.turnover.wait();
      await this.#readRefused().catch(warn);
    }
  }

  async #readRefused(): Promise<void> {
    const { topic, changed } = this.#parts;
    const { refusals } = topic.outbox;
    const { count } = refusals;
    const doubtful = new Set(this.#doubtful);
    if (count === this.#refusals && !doubtful.size) return;
    const refused = (await refusals.list()).filter((each) => each.topic === topic.name);
    this.#refusals = count;
    this.#doubtful = this.#doubtful.filter((tracked) => !doubtful.has(tracked));
    const ids = new Set(refused.map(({ id }) => id));
    for (const [id, tracked] of this.#tracked) {
      // It has been discarded, or its refusal was only told to the call that waited.
      if (!ids.has(id) && (tracked.refused || (doubtful.has(tracked) && tracked.entry?.error)))
        this.#tracked.delete(id);
    }
    const shaping = refused.map(({ id, event, error, at }) => {
      const tracked = this.#tracked.get(id);
      if (!tracked) return this.#track(id, event, { refused: error }, at);
      return doubtful.delete(tracked) && Object.assign(tracked, { refused: error, entry: undefined });
    });
    this.#findEnd([...this.#tracked.values()].filter((tracked) => doubtful.has(tracked))).catch(ignore);
    await Promise.all(shaping);
    changed();
  }

  async #findEnd(sent: Tracked[]): Promise<void> {
    const { topic, signal, changed } = this.#parts;
    if (sent.length === 0) return;
    const { next } = await topic.session.persist(signal, () => readPage(topic, { after: "now" }, signal));
    for (const tracked of sent) tracked.until = next;
    changed();
  }
}
