// The consumers that `createWorker` is given.

import { matchPattern } from "../../../src/events/pattern.ts";
import { andThen } from "../../../src/handlers/and-then.ts";
import { type Plan, toPlan } from "../../../src/handlers/consumer/options.ts";
import { runnerFor } from "../../../src/handlers/consumer/run.ts";
import { fromBase64 } from "../../../src/protocol/base64.ts";
import { encodeDraft, toDraft } from "../../../src/protocol/draft.ts";
import { type CloudEvent, isEvent, MESSAGE_TYPE } from "../../../src/protocol/envelope.ts";
import { quote, TidelogError } from "../../../src/protocol/errors.ts";
import type { GroupSettings } from "../../../src/protocol/groups.ts";
import type { Offset } from "../../../src/protocol/offset.ts";
import { invalid, workerOptions } from "../../kernel/index.ts";
import type { ConsumerOptions, EdgeConsumer, EdgeEvent } from "./options.ts";
import { checkPlace, mergeSettings } from "./settings.ts";

function toEdgeEvent(attributes: CloudEvent, offset: Offset): EdgeEvent {
  const { type, data, data_base64: bytes, id = offset, partitionkey: key, subject, time } = attributes;
  return { type, data: bytes == null ? data : fromBase64(bytes), id, offset, key, subject, time, attributes };
}

/** All that it takes to run a declared consumer on one topic. */
export interface Prepared {
  plan: Plan;
  run: ReturnType<typeof runnerFor>;
  from: string;
  bootstrap: boolean | undefined;
  settings: GroupSettings;
}

export function prepare(consumer: EdgeConsumer<never>, topic: string, env: unknown): Prepared {
  const { schema, batch, handler, batchHandler, middleware, member = "edge" } = consumer;
  if (batch ? handler : batchHandler) {
    throw new TidelogError("invalid_argument", "A consumer has a handler, or else batch and a batchHandler");
  }
  const plan = toPlan({ ...consumer, member }, batch);
  const { from = "start", bootstrap, ...settings } = plan.join;
  const run = runnerFor({
    topic,
    group: plan.group,
    isBatch: !!batch,
    handler: batchHandler ?? handler,
    middleware,
    extras: { env, topic },
    toEvent(message, offset) {
      if (!isEvent(message)) return toEdgeEvent({ type: MESSAGE_TYPE, data: message } as CloudEvent, offset);
      return andThen(schema ? schema.incoming(message) : message, (event) => toEdgeEvent(event, offset));
    },
    toLine(type, data, options) {
      const draft = toDraft(type, data, options);
      return andThen(schema ? schema.outgoing(draft) : draft, encodeDraft);
    },
  });
  return { plan, run, bootstrap, from: checkPlace(from, "from"), settings: mergeSettings({}, settings) };
}

/** The consumers that are declared for a topic. Of two with one group, the first counts. */
export function declaredFor(topic: string): EdgeConsumer<never>[] {
  const { consumers = [] } = workerOptions<ConsumerOptions<never>>();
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
export function checkConsumers(consumers: readonly EdgeConsumer<never>[] = []): void {
  if (!Array.isArray(consumers)) throw invalid("consumers", "a list", consumers);
  const seen = new Set<string>();
  for (const consumer of consumers) {
    const { topic, group } = consumer;
    if (typeof topic !== "string" || !topic) throw invalid("A consumer's topic", "a name or a glob", topic);
    prepare(consumer, topic, undefined);
    if (seen.size === seen.add(JSON.stringify([topic, group])).size) {
      throw new TidelogError("invalid_argument", `Two consumers of ${quote(topic)} have the group ${quote(group)}`);
    }
  }
}
