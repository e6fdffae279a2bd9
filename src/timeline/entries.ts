import type { LogEvent, Logged, TopicEvent } from "../client/log-event.ts";
import type { AnyEvents } from "../events/index.ts";
import type { TidelogError } from "../protocol/errors.ts";
import type { Offset } from "../protocol/offset.ts";
import { type StreamStatus, streamKey } from "../protocol/streams.ts";
import type { ShownLine, StreamFacts } from "./streams.ts";
import type { Waiting } from "./unsent.ts";

interface EntryFacts extends Omit<Logged, "offset"> {
  /** For a framework's `key`: no other entry has it, and it stays when a pending event is refused, sent again or confirmed. */
  readonly listKey: string;
  /** Unset until the event is in the log. */
  readonly offset: Offset | undefined;
  /** Set while the event is on its way to the log. */
  readonly pending?: true;
  /** Why the event was set aside. `client.outbox.refused` retries or discards it by its `id`. */
  readonly refused?: TidelogError;
  /** Set on the entry of a stream. Its `id` is then the stream's, and its `data` the text or the parts so far. */
  readonly stream?: StreamStatus;
}

type Content<Event> = Event extends { type: infer Type; data: infer Data }
  ? { readonly type: Type; readonly data: Data }
  : never;

/** An event in a timeline, as a plain object. One that changes is a new object with the same `listKey`. */
export type TimelineEntry<T = AnyEvents> = Content<TopicEvent<T>> & EntryFacts;

interface Source {
  /** What the entry stands for: a place in the log, a stream, or an id in the outbox. */
  identity: string;
  /** That of the entry whose key it takes over. */
  heirOf?: string;
  event: LogEvent;
  facts: Pick<EntryFacts, "offset" | "pending" | "refused"> & Partial<StreamFacts>;
}

/** An id may be any text, so it is kept apart from places in the log. */
function unsentIdentity(id: string): string {
  return `#${id}`;
}

function entryOf({ event, facts }: Source, listKey: string): TimelineEntry {
  const { type, data, id, key, subject, time, attributes } = event;
  return { listKey, type, data, id, key, subject, time, attributes, ...facts };
}

/** Turns what a timeline holds into what it shows. Entries that have not changed stay the same objects. */
export class Entries {
  list: readonly TimelineEntry[] = [];
  #made = new Map<string, TimelineEntry>();

  /** Whether `list` has changed. `isOwn` tells the lines that this user has published. */
  update(lines: readonly ShownLine[], unsent: readonly Waiting[], isOwn: (event: LogEvent) => boolean): boolean {
    const sources: Source[] = [
      ...lines.map(({ slot, event, placed, facts }) => ({
        identity: facts ? streamKey(facts.id) : slot,
        heirOf: isOwn(event) && !facts ? unsentIdentity(event.id) : undefined,
        event,
        facts: { offset: placed.offset, ...(facts && { ...facts, time: placed.time }) },
      })),
      ...unsent.map(({ event, refused }) => ({
        identity: unsentIdentity(event.id),
        event,
        facts: { offset: undefined, ...(refused ? { refused } : { pending: true as const }) },
      })),
    ];
    const before = this.#made;
    // Publishers choose their ids, so two entries may have the same.
    const taken = new Set(this.list.map(({ listKey }) => listKey));
    const keyFor = ({ identity, heirOf = identity, event }: Source): string => {
      const inherited = before.get(heirOf)?.listKey;
      before.delete(heirOf);
      let key = inherited ?? event.id;
      for (let count = 2; inherited === undefined && taken.has(key); count++) key = `${event.id}~${count}`;
      taken.add(key);
      return key;
    };
    const make = (source: Source): TimelineEntry => {
      const old = before.get(source.identity);
      const { offset, refused, stream, data } = source.facts;
      const hasMoved =
        stream &&
        (old?.stream !== stream ||
          old.data !== data ||
          old.offset !== offset ||
          old.attributes !== source.event.attributes);
      return old && old.refused === refused && !hasMoved ? old : entryOf(source, keyFor(source));
    };
    this.#made = new Map(sources.map((source) => [source.identity, make(source)]));
    const list = [...this.#made.values()];
    if (list.length === this.list.length && list.every((entry, at) => entry === this.list[at])) return false;
    this.list = list;
    return true;
  }
}
