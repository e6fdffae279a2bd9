import { Event } from "../events/event.ts";
import { BUBBLES } from "../events/flags.ts";
import { matchesAny } from "../events/pattern.ts";
import type { AnyEvents, EventOf, EventType } from "../events/types.ts";
import { andThen } from "../handlers/and-then.ts";
import { fromBase64 } from "../protocol/base64.ts";
import { cursorIn } from "../protocol/cursor.ts";
import { type CloudEvent, isEvent, MESSAGE_TYPE } from "../protocol/envelope.ts";
import { messageOf, quote, TidelogError } from "../protocol/errors.ts";
import type { BackPage, Page } from "../protocol/frames.ts";
import { namedSlot, type Offset, positionOf } from "../protocol/offset.ts";
import type { TopicSchema } from "./topic-schema.ts";

/** What an event from the log has besides `type` and `data`. */
export interface Logged {
  /** The publisher's choice, so two subjects' events may have the same. */
  readonly id: string;
  /** What identifies this event: the place just after it. Reading after it gives the next one. */
  readonly offset: Offset;
  readonly key: string | undefined;
  readonly subject: string | undefined;
  /** An RFC 3339 time: the publisher's claim, which nothing checks, or else the server's. */
  readonly time: string | undefined;
  /** The whole CloudEvent, with `authid`, `traceparent` and any other extension. */
  readonly attributes: CloudEvent;
}

/** An event of a topic of `T`, as listeners, readers and reducers get it. `P` narrows it to a type or pattern. */
export type TopicEvent<T = AnyEvents, P = EventType<T>> = EventOf<T, P, Logged>;

/** A page with the cursor before it, from which its events work out their offsets; or one event's offset. */
type Place = { cursor: Offset; page: Page } | Offset;

export class LogEvent extends Event implements Logged {
  declare readonly attributes: CloudEvent;
  /** As it is in the log, before any schema. */
  readonly #message: unknown;
  readonly #place: Place;
  readonly #position: number;

  constructor(message: unknown, place: Place, position = 0, shaped?: CloudEvent) {
    const event = shaped ?? (isEvent(message) ? message : ({ type: MESSAGE_TYPE, data: message } as CloudEvent));
    super(event.type, undefined, event.data_base64 == null ? event.data : fromBase64(event.data_base64), BUBBLES);
    this.attributes = event;
    this.#message = message;
    this.#place = place;
    this.#position = position;
  }

  get id(): string {
    return this.attributes.id ?? this.slot;
  }
  get offset(): Offset {
    const place = this.#place;
    return typeof place === "string" ? place : cursorIn(place.cursor, place.page, this.#position);
  }
  get key(): string | undefined {
    return this.attributes.partitionkey;
  }
  get subject(): string | undefined {
    return this.attributes.subject;
  }
  get time(): string | undefined {
    return this.attributes.time;
  }
  /** Its place in its own partition alone, for asking whether a cursor has passed it. */
  get slot(): Offset {
    const place = this.#place;
    return typeof place === "string" ? namedSlot(place) : cursorIn("", place.page, this.#position);
  }

  toJSON(): object {
    return { ...this.attributes, offset: this.offset };
  }

  /** A new event object for the same message. */
  copy(shaped: CloudEvent = this.attributes): LogEvent {
    return new LogEvent(this.#message, this.#place, this.#position, shaped);
  }

  /** This event as the schema would have readers see it. It is a promise only if the schema is async. */
  through(schema: TopicSchema | undefined): LogEvent | Promise<LogEvent> {
    if (!schema || this.attributes !== this.#message) return this;
    return andThen(schema.incoming(this.attributes), (event) => this.copy(event));
  }

  /** The error for something that was thrown while this event was handled. `who` threw it. */
  blame(who: string, cause: unknown): TidelogError {
    if (cause instanceof TidelogError && /^(schema_violation|unknown_version)$/.test(cause.code)) return cause;
    return new TidelogError(
      "handler_failed",
      `${who} failed on ${quote(this.type)} at ${this.offset}: ${messageOf(cause)}`,
      {
        cause,
        details: { offset: this.offset },
      },
    );
  }
}

/** An event as a backward read gives it. A message that is no event comes wrapped in one, which alone has no time. */
export function eventAt({ offset, ...event }: BackPage["events"][number]): LogEvent {
  return new LogEvent(event.time ? event : event.data, offset);
}

/** Checks a `types` option, and gives it as a list. */
export function checkTypes(types: unknown): string[] | undefined {
  if (types === undefined) return undefined;
  const list = [types].flat();
  if (list.length && list.every((type) => type && typeof type === "string")) return list as string[];
  throw new TidelogError("invalid_argument", "types must be one or more types or patterns");
}

/** The events of pages that follow `cursor`, or those of them that match `types`. */
export function eventsOf(cursor: Offset, pages: readonly Page[], types?: readonly string[]): LogEvent[] {
  const events: LogEvent[] = [];
  const matches = new Map<string, boolean>();
  for (const page of pages) {
    const place = { cursor, page };
    const first = positionOf(page.after) + 1;
    for (let i = 0; i < page.events.length; i++) {
      const event = new LogEvent(page.events[i], place, page.positions?.[i] ?? first + i);
      if (types && !matches.has(event.type)) matches.set(event.type, matchesAny(types, event.type));
      if (!types || matches.get(event.type)) events.push(event);
    }
    cursor = cursorIn(cursor, page);
  }
  return events;
}
