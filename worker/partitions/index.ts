import { quote, TidelogError } from "../../src/protocol/errors.ts";
import { partitionOf } from "../../src/protocol/hash.ts";
import type { CallContext, Capability, Part } from "../capability.ts";
import { findId, idKey } from "../log/ids.ts";
import { type Message, Stamper } from "../log/message.ts";
import type { TopicCore } from "../topic/core.ts";
import type { Adoption } from "./home.ts";
import { needsOneOrder } from "./logs.ts";

function adopt(core: TopicCore, { settings, partitions, hubs }: Adoption): void {
  core.appender.flush();
  core.transaction(() => {
    core.ensure({ settings, partitions });
    core.update({ settings });
    core.configured();
  });
  for (const hub of hubs) core.relays.add(hub);
}

/** Refuses what an append of these lines would, and stores nothing. */
function rehearse(core: TopicCore, { caller, lines }: CallContext): void {
  const messages = new Stamper({ topic: core.name, subject: caller.subject }).stampAll(lines, (index) => `${index}`);
  const isNew = ({ hasOwnId, event }: Message): boolean =>
    !(hasOwnId && event) || findId(core, idKey(caller.subject, event)) === undefined;
  for (const part of core.parts) part.admit?.(messages.filter(isNew), caller);
}

/** Events that commit with something of this partition's, as with an ack, did not come here by their key. */
function refuseStrays(core: TopicCore, messages: Message[]): void {
  for (const { event } of messages) {
    const key = event?.partitionkey;
    if (key == null || partitionOf(key, core.partitions) === core.partition) continue;
    const message = `The key ${quote(key)} is in another partition of ${quote(core.name)}, so its event cannot commit with this one: publish it by itself`;
    throw new TidelogError("needs_one_order", message);
  }
}

function part(core: TopicCore): Part {
  if (core.partition === undefined) {
    return {
      timers: { partitions: () => core.home.finish() },
      checkSettings({ search, partitions = 1 }) {
        if (search && (core.meta ? core.partitions : partitions) > 1) throw needsOneOrder(core.name, "Search");
      },
    };
  }
  return {
    calls: {
      "partitions.adopt": (adoption: Adoption) => adopt(core, adoption),
      "partitions.admit": (_input, context) => core.countRefusals(context.lines.length, () => rehearse(core, context)),
      "partitions.end": () => core.lifetime.end(),
    },
    admit: (messages) => refuseStrays(core, messages),
  };
}

/** A topic that is several logs, each in an object of its own. `spread.ts` says how each call reaches them. */
export const partitions: Capability = { part };
