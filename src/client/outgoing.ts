import { Event } from "../events/event.ts";
import type { EventTarget } from "../events/event-target.ts";
import { BUBBLES, CANCELABLE } from "../events/flags.ts";
import { andThen } from "../handlers/and-then.ts";
import { type EventOptions, encodeDraft, toDraft } from "../protocol/draft.ts";
import type { Draft } from "../protocol/envelope.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import type { TopicSchema } from "./topic-schema.ts";

export type { EventOptions, ScheduleOptions } from "../protocol/draft.ts";

/** What listeners on an `outgoing` target see besides `type` and `data`. */
export interface Outgoing {
  readonly topic: string;
  /** The event's attributes. What a listener sets here is sent. */
  readonly attributes: Draft;
}

/** An event that has been checked, as it is sent. */
export interface EventLine {
  line: string;
  /** Its id, if it has one of its own. */
  id: string | undefined;
}

function toLine(draft: Draft): EventLine {
  return { line: encodeDraft(draft), id: draft.id ?? undefined };
}

/** Takes an event through `outgoing`, the schema and the checks. It is a promise only if the schema is async. */
export function prepareEvent(
  { name: topic, schema }: { name: string; schema?: TopicSchema },
  outgoing: EventTarget | undefined,
  type: string,
  data: unknown,
  options: EventOptions,
): EventLine | Promise<EventLine> {
  const draft = toDraft(type, data, options);
  if (outgoing) {
    const event = Object.assign(new Event(type, undefined, data, BUBBLES | CANCELABLE), { topic, attributes: draft });
    if (!outgoing.dispatchEvent(event)) {
      throw new TidelogError("vetoed", `A listener on outgoing prevented ${quote(type)} from being sent`);
    }
  }
  return andThen(schema ? schema.outgoing(draft) : draft, toLine);
}
