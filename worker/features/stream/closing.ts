// Who may close a stream: an admin, and with the setting `creatorMayClose`, the subject that created it.
import { noInput, type Operation } from "../../contract/index.ts";
import { type Caller, declaredSettings, demandRight, hasRight, type Topic } from "../../kernel/index.ts";
import type { TopicRef } from "../../transport/index.ts";
import { ON_ONE_LOG } from "./calls.ts";

/** What a new stream remembers of its creator. No subject is stored without need. */
export function creatorOf({ settings }: Topic, { subject }: Caller): string | undefined {
  return (settings.creatorMayClose && subject) || undefined;
}

/** An author who is erased leaves no name behind. */
export function forgetCreator(topic: Topic, subject: string | undefined): void {
  if (subject && topic.meta?.creator === subject) topic.update({ creator: undefined });
}

export function demandMayClose(topic: Topic, caller: Caller): void {
  const { meta, settings } = topic;
  if (!settings.creatorMayClose || (meta && meta.creator !== caller.subject)) demandRight(caller, "admin", topic.name);
}

export const checkClose: Operation<object, void> = {
  name: "stream.checkClose",
  right: "publish",
  effect: "inspect",
  idempotent: true,
  parse: noInput,
  partitions: ON_ONE_LOG,
  run: (topic, _, { caller }) => demandMayClose(topic, caller),
};

/** The Worker's check. An object of the first release would close for anyone, and it does not know this call. */
export async function refuseUnlessMayClose(topic: TopicRef): Promise<void> {
  if (hasRight(topic.caller, "admin")) return;
  if (declaredSettings(topic.name).creatorMayClose) await topic.call(checkClose, {});
  else demandRight(topic.caller, "admin", topic.name);
}
