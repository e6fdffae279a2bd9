import type { Links } from "./link/links.ts";
import type { Outbox } from "./outbox/outbox.ts";
import type { EventLine, EventOptions } from "./outgoing.ts";
import type { Session } from "./session.ts";
import type { TopicSchema } from "./topic-schema.ts";

/** A topic as the parts of the client see it. */
export interface TopicContext {
  readonly name: string;
  readonly schema: TopicSchema | undefined;
  readonly session: Session;
  readonly links: Links;
  readonly outbox: Outbox;
  prepare(type: string, data: unknown, options: EventOptions): EventLine | Promise<EventLine>;
}
