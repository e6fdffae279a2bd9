// The consumers that `createWorker` is given.

import { matchPattern } from "../../../src/events/pattern.ts";
import { andThen } from "../../../src/handlers/and-then.ts";
import type { HandlerContext } from "../../../src/handlers/consumer/context.ts";
import { type Plan, toPlan } from "../../../src/handlers/consumer/options.ts";
import { runnerFor } from "../../../src/handlers/consumer/run.ts";
import { fromBase64 } from "../../../src/protocol/base64.ts";
import { encodeDraft, toDraft } from "../../../src/protocol/draft.ts";
import { type CloudEvent, isEvent, MESSAGE_TYPE } from "../../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { GroupSettings } from "../../../src/protocol/groups.ts";
import type { Offset } from "../../../src/protocol/offset.ts";
import { invalid, presentEvent, workerOptions } from "../../kernel/index.ts";
import type { Declared, EdgeConsumer, EdgeContext, EdgeEvent } from "./options.ts";
import { checkPlace, mergeSettings } from "./settings.ts";

function toEdgeEvent(attributes: CloudEvent, offset: Offset): EdgeEvent {
  const { type, data, data_base64: bytes, id = offset, partitionkey: key, subject, time } = attributes;
  return { type, data: bytes == null ? data : fromBase64(bytes), id, offset, key, subject, time, attributes };
}

/** In the log an event's text begins with its `specversion`, which is how it is told from other messages. */
function toStored({ specversion, ...members }: CloudEvent): string {
  return `{"specversion":"1.0",${JSON.stringify(members).slice(1)}`;
}

/** What a feature's own consumer can do to its group. */
export interface Steering {
  /** Delivers nothing more for this many milliseconds. */
  rest(ms: number): void;
  /** Delivers nothing more until an admin resumes the group. */
  pause(): void;
  /** Await it before calls that leave the object, so that they stay within the platform's limits. */
  beforeCalls(count: number): Promise<unknown>;
}

/** An event with its JSON as a reader gets it, in which numbers are as they were written. */
export type ForwardedEvent = EdgeEvent & { readonly json: string };

/** A feature's consumer that sends events elsewhere. */
export interface Forwarding<Env> extends Declared {
  /** Milliseconds from an event's first failure to its last attempt. */
  retryFor: number;
  forward(event: ForwardedEvent, context: HandlerContext & EdgeContext<Env> & Steering): unknown;
}

export type Declaration<Env = never> = EdgeConsumer<Env> | Forwarding<Env>;

/** All that it takes to run a declared consumer on one topic. */
export interface Prepared {
  plan: Plan;
  run: ReturnType<typeof runnerFor>;
  from: string;
  bootstrap: boolean | undefined;
  settings: GroupSettings;
  retryFor: number | undefined;
}

export function prepare(consumer: Declaration, topic: string, env?: unknown, steering?: Steering): Prepared {
  const { schema, batch, handler, batchHandler, middleware, member = "edge" } = consumer as EdgeConsumer<never>;
  const { forward, retryFor } = consumer as Partial<Forwarding<never>>;
  if (batch ? handler : batchHandler) {
    throw new TidelogError("invalid_argument", "A consumer has a handler, or else batch and a batchHandler");
  }
  const plan = toPlan({ ...consumer, member }, batch);
  const { from = "start", bootstrap, ...settings } = plan.join;
  const run = runnerFor({
    topic,
    group: plan.group,
    isBatch: !!batch,
    handler: forward ?? batchHandler ?? handler,
    middleware,
    extras: { env, topic, ...(forward && steering) },
    toEvent(message, offset, text) {
      const give = (attributes: CloudEvent, isAsStored: boolean): EdgeEvent | ForwardedEvent => {
        const event = toEdgeEvent(attributes, offset);
        if (!forward) return event;
        return { ...event, json: presentEvent(isAsStored ? text : toStored(attributes), offset, topic) };
      };
      if (!isEvent(message)) return give({ type: MESSAGE_TYPE, data: message } as CloudEvent, true);
      return schema ? andThen(schema.incoming(message), (event) => give(event, false)) : give(message, true);
    },
    toLine(type, data, options) {
      const draft = toDraft(type, data, options);
      return andThen(schema ? schema.outgoing(draft) : draft, encodeDraft);
    },
  });
  return { plan, run, bootstrap, retryFor, from: checkPlace(from, "from"), settings: mergeSettings({}, settings) };
}

/** The consumers that are declared for a topic. Of two with one group, the first counts. */
export function declaredFor(topic: string): Declaration[] {
  const { consumers = [] } = workerOptions<{ consumers: Declaration[] }>();
  return consumers.filter((consumer) => matchPattern(consumer.topic, topic, "/"));
}

/** An operation's `check`, which refuses a group that the Worker declares. */
export function unlessDeclared(why: string): (topic: string, input: { group: string }) => void {
  return (topic, { group }) => {
    if (!declaredFor(topic).some((consumer) => consumer.group === group)) return;
    throw new TidelogError("conflict", `The Worker declares a consumer for the group ${quote(group)}, ${why}`);
  };
}

/** Refuses a wrong declaration when the Worker starts, rather than at a topic's first event. */
export function checkConsumers(consumers: readonly Declaration[] = []): void {
  if (!Array.isArray(consumers)) throw invalid("consumers", "a list", consumers);
  const seen = new Set<string>();
  for (const consumer of consumers) {
    const { topic, group } = consumer;
    if (typeof topic !== "string" || !topic) throw invalid("A consumer's topic", "a name or a glob", topic);
    prepare(consumer, topic);
    if (seen.size === seen.add(JSON.stringify([topic, group])).size) {
      throw new TidelogError("invalid_argument", `Two consumers of ${quote(topic)} have the group ${quote(group)}`);
    }
  }
}
