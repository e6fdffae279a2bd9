import { Event } from "../events/event.ts";
import type { EventTarget } from "../events/event-target.ts";
import { BUBBLES, CANCELABLE } from "../events/flags.ts";
import { andThen } from "../handlers/and-then.ts";
import { type EventOptions, encodeDraft, toDraft } from "../protocol/draft.ts";
import type { Draft } from "../protocol/envelope.ts";
import { quote, TidelogError } from "../protocol/errors.ts";
import { deviceOrigin, ON_DEVICE_CLOCK, type ServerClock } from "./clock.ts";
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
  /** Set if it has a delay: `deviceOrigin()` at the call. */
  origin?: number;
}

/** Takes an event through `outgoing`, the schema and the checks. It is a promise only if the schema is async. */
export function prepareEvent(
  { session, name, schema }: { name: string; schema?: TopicSchema; session: { clock: ServerClock } },
  outgoing: EventTarget | undefined,
  type: string,
  data: unknown,
  options: EventOptions,
): EventLine | Promise<EventLine> {
  const draft = toDraft(type, data, options);
  const origin = options.delay === undefined ? undefined : deviceOrigin();
  if (origin) draft.deliverat = draft.deliverat?.replace("Z", ON_DEVICE_CLOCK);
  if (
    outgoing &&
    !outgoing.dispatchEvent(
      Object.assign(new Event(type, undefined, data, BUBBLES | CANCELABLE), { topic: name, attributes: draft }),
    )
  ) {
    throw new TidelogError("vetoed", `A listener on outgoing vetoed ${quote(type)}`);
  }
  return andThen(schema ? schema.outgoing(draft) : draft, (shaped) => {
    const line = encodeDraft(shaped);
    return {
      line: origin && session.clock.isKnown ? session.clock.correct(line, origin) : line,
      id: shaped.id ?? undefined,
      origin,
    };
  });
}
