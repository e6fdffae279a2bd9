import type { EventOptions } from "../src/protocol/draft.ts";
import { TidelogError } from "../src/protocol/errors.ts";
import { MAX_PUBLISH_TOPICS } from "../src/protocol/limits.ts";
import { checkTopicName } from "../src/protocol/names.ts";
import type { Offset } from "../src/protocol/offset.ts";
import type { Reach } from "./contract/index.ts";
import { publishOne } from "./features/events/append.ts";
import { invalid, type TidelogEnv, TRUSTED, toPublicError } from "./kernel/index.ts";
import { currentOrigin } from "./scale/handlers.ts";
import { Router } from "./scale/router.ts";

/** In a handler, calls count as its object's: they stay within the platform's limits, and need no stub to reach it. */
export const reach: Reach = (env, topic) => new Router(env, topic, TRUSTED, currentOrigin());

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
  return publishOne(reach(env, checkTopicName(topic)), type, data, options);
}

/** What became of the event on one topic. */
export type PublishResult = { topic: string } & (
  | { id: string; offset: Offset | undefined; error?: undefined }
  | { error: TidelogError }
);

/** Calls that one `publishToMany` has under way. */
const AT_ONCE = 32;

/** Publishes one event to each of several topics. It resolves with a result for each, in their order, even if some fail. */
export async function publishToMany(
  env: TidelogEnv,
  topics: readonly string[],
  type: string,
  data?: unknown,
  options: EventOptions = {},
): Promise<PublishResult[]> {
  if (!Array.isArray(topics)) throw invalid("topics", "a list of names", topics);
  if (topics.length > MAX_PUBLISH_TOPICS) {
    throw new TidelogError("too_large", `One call may name ${MAX_PUBLISH_TOPICS} topics at most`);
  }
  const results: PublishResult[] = [];
  const left = topics.entries();
  const work = async (): Promise<void> => {
    for (const [at, topic] of left) {
      results[at] = await publish(env, topic, type, data, options).then(
        (published) => ({ topic, ...published }),
        (error: unknown) => ({ topic, error: toPublicError(error) }),
      );
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  return results;
}
