import { type EventOptions, encodeDraft, toDraft } from "../src/protocol/draft.ts";
import { producedId } from "../src/protocol/envelope.ts";
import { checkTopicName, randomId } from "../src/protocol/names.ts";
import type { Offset } from "../src/protocol/offset.ts";
import { TRUSTED } from "./auth/caller.ts";
import type { AppendResult } from "./events/part.ts";
import type { TidelogEnv } from "./options.ts";
import { TopicRef } from "./topic/ref.ts";

/**
 * Publishes from the Worker's own code, through the binding and with no token. It resolves once the event is in the
 * log, or is scheduled, in which case it has no offset yet. With an `id` it also retries when the object restarts.
 */
export async function publish(
  env: TidelogEnv,
  topic: string,
  type: string,
  data?: unknown,
  options: EventOptions = {},
): Promise<{ id: string; offset: Offset | undefined }> {
  const line = encodeDraft(toDraft(type, data, options));
  const ref = new TopicRef(env, checkTopicName(topic), TRUSTED);
  const producer = randomId();
  const idempotent = options.id !== undefined;
  const { offsets } = await ref.call<AppendResult>("append", { producer }, { lines: [line], idempotent });
  return { id: options.id ?? producedId(producer, 1), offset: offsets[0] ?? undefined };
}
